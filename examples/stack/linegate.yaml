# A migration, a server with probes, a worker and a scheduled job. They start in that order.
x-api: &api
  API: http://${API_ADDRESS:-127.0.0.1:9000}

processes:
  migrate:
    command: echo migrating; sleep 0.5; echo migrated
    maxRuntime: 1m
  api:
    command: [node, api.js]
    env: *api
    dependsOn: { migrate: completed }
    ready: { http: "http://${API_ADDRESS:-127.0.0.1:9000}/up" }
    live: { http: "http://${API_ADDRESS:-127.0.0.1:9000}/up", every: 1s, timeout: 1s, failures: 2 }
    maxMemory: 200MiB
    watch: [api.js]
  worker:
    command: [node, worker.js]
    env: *api
    dependsOn: { api: running }
  report:
    command: [node, report.js]
    env: *api
    dependsOn: [api, worker]
    schedule: "*/5 * * * * *"
