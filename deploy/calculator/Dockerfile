# An image with a program of your own. Build linegate's image first, as `linegate`.
FROM linegate
USER root
RUN apt-get update && apt-get install -y --no-install-recommends bc && rm -rf /var/lib/apt/lists/*
COPY linegate.yaml /app/
USER 1000:1000
