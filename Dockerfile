# Any Debian image with Node 20.20 or later and a user 1000 will do as the base.
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# Packing builds, and takes just the files that the package ships.
RUN npm pack --pack-destination /tmp \
 && mkdir /opt/linegate \
 && tar -xzf /tmp/linegate-*.tgz --strip-components=1 -C /opt/linegate \
 && cp package-lock.json /opt/linegate \
 && npm ci --prefix /opt/linegate --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE}
RUN ln -s /opt/linegate/dist/cli/main.js /usr/local/bin/linegate \
 && install -d -o 1000 -g 1000 /app \
 && install -d -o 1000 -g 1000 -m 700 /data
COPY --from=build /opt/linegate /opt/linegate
COPY deploy/healthcheck.js /opt/linegate/

# A published port reaches only a listener beyond loopback, so the image needs a token or --no-auth.
ENV LINEGATE_HOST=0.0.0.0
# By number, which Kubernetes' runAsNonRoot asks for. It is the base's user `node`.
USER 1000:1000
WORKDIR /app
# LINEGATE_DATA=/data turns storage on.
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD ["node", "/opt/linegate/healthcheck.js"]
ENTRYPOINT ["linegate"]
CMD ["serve"]
