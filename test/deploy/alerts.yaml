# For `promtool test rules`. Each alert has a process that must fire it, beside others that must not.
rule_files: [../../deploy/alerts.yaml]
evaluation_interval: 30s

tests:
  - interval: 30s
    input_series:
      - series: linegate_messages_dropped_total{process="lossy",direction="stdin",reason="exited"}
        values: 0x4 147x40
      - series: linegate_messages_dropped_total{process="long-ago",direction="stdin",reason="exited"}
        values: 9x44
      - series: linegate_messages_dropped_total{process="popular",direction="output",reason="disconnected"}
        values: 0+5x44
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegateMessagesDropped }
      - eval_time: 4m
        alertname: LinegateMessagesDropped
        exp_alerts:
          - exp_labels: { severity: warning, process: lossy, direction: stdin, reason: exited }
            exp_annotations: { summary: "lossy dropped stdin messages: exited" }
      - { eval_time: 10m, alertname: LinegateMessagesDropped }

  - interval: 30s
    input_series:
      - { series: 'linegate_messages_pending{process="hung",direction="stdin"}', values: 0x4 147x20 }
      - { series: 'linegate_messages_delivered_total{process="hung",direction="stdin"}', values: 3x24 }
      - { series: 'linegate_messages_pending{process="busy",direction="stdin"}', values: 500x24 }
      - { series: 'linegate_messages_delivered_total{process="busy",direction="stdin"}', values: 0+1x24 }
      - { series: 'linegate_messages_pending{process="idle",direction="stdin"}', values: 0x24 }
      - { series: 'linegate_messages_delivered_total{process="idle",direction="stdin"}', values: 3x24 }
    alert_rule_test:
      - { eval_time: 4m, alertname: LinegateChildNotReading }
      - eval_time: 7m
        alertname: LinegateChildNotReading
        exp_alerts:
          - exp_labels: { severity: critical, process: hung, direction: stdin }
            exp_annotations: { summary: hung has 147 messages waiting and reads none }

  - interval: 30s
    input_series:
      - { series: 'linegate_process_restarts_total{process="flaky"}', values: 0+1x20 }
      - { series: 'linegate_process_restarts_total{process="deployed"}', values: 0x4 1x16 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegateCrashLoop }
      - eval_time: 5m
        alertname: LinegateCrashLoop
        exp_alerts:
          - exp_labels: { severity: critical, process: flaky }
            exp_annotations: { summary: flaky keeps restarting }

  - interval: 30s
    input_series:
      - { series: 'linegate_backpressure_seconds_total{process="held"}', values: 0+28x30 }
      - { series: 'linegate_backpressure_seconds_total{process="burst"}', values: 0+30x4 120x25 }
      - { series: 'linegate_backpressure_seconds_total{process="light"}', values: 0+3x30 }
    alert_rule_test:
      - { eval_time: 3m, alertname: LinegateBackpressure }
      - eval_time: 8m
        alertname: LinegateBackpressure
        exp_alerts:
          - exp_labels: { severity: warning, process: held }
            exp_annotations: { summary: held spends most of its time waiting for a slow reader }

  - interval: 30s
    input_series:
      - { series: 'linegate_log_file_dropped_total{process="full",reason="failed"}', values: 0x3 9x20 }
    alert_rule_test:
      - eval_time: 3m
        alertname: LinegateLogFileDropping
        exp_alerts:
          - exp_labels: { severity: warning, process: full, reason: failed }
            exp_annotations: { summary: full cannot write its log file }
      - { eval_time: 9m, alertname: LinegateLogFileDropping }

  - interval: 30s
    input_series:
      - { series: 'up{job="linegate",instance="a"}', values: 1 0x10 }
      - { series: 'up{job="linegate",instance="b"}', values: 1 0 1x9 }
    alert_rule_test:
      - eval_time: 3m
        alertname: LinegateDown
        exp_alerts:
          - exp_labels: { severity: critical, job: linegate, instance: a }
            exp_annotations: { summary: a cannot be scraped }

  - interval: 30s
    input_series:
      - { series: 'linegate_messages_redelivered_total{process="flaky"}', values: 0+1x30 }
      - { series: 'linegate_messages_redelivered_total{process="crashed-once"}', values: 0x4 64x26 }
    alert_rule_test:
      - { eval_time: 6m, alertname: LinegateRedeliveries }
      - eval_time: 12m
        alertname: LinegateRedeliveries
        exp_alerts:
          - exp_labels: { severity: warning, process: flaky }
            exp_annotations: { summary: flaky keeps being given messages a second time }

  - interval: 30s
    input_series:
      - { series: 'linegate_dead_letters_kept{process="poisoned"}', values: 0 3x15 0x8 }
      - { series: 'linegate_dead_letters_kept{process="retried"}', values: 0 3x6 0x17 }
    alert_rule_test:
      - { eval_time: 3m, alertname: LinegateDeadLetters }
      - eval_time: 7m
        alertname: LinegateDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, process: poisoned }
            exp_annotations: { summary: poisoned has 3 dead letters to retry or clear }
      - { eval_time: 10m, alertname: LinegateDeadLetters }

  - interval: 30s
    input_series:
      - { series: 'linegate_dead_letters_evicted_total{process="full"}', values: 0x4 5x20 }
      - { series: 'linegate_dead_letters_evicted_total{process="long-ago"}', values: 9x24 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegateDeadLettersEvicted }
      - eval_time: 4m
        alertname: LinegateDeadLettersEvicted
        exp_alerts:
          - exp_labels: { severity: critical, process: full }
            exp_annotations: { summary: full is losing its oldest dead letters }
      - { eval_time: 10m, alertname: LinegateDeadLettersEvicted }

  - interval: 30s
    input_series:
      - { series: 'linegate_requests_waiting{process="swamped"}', values: 12x20 }
      - { series: 'linegate_requests_waiting{process="bursts"}', values: 9x6 0 9x6 0x6 }
    alert_rule_test:
      - { eval_time: 3m, alertname: LinegateRequestsWaiting }
      - eval_time: 6m
        alertname: LinegateRequestsWaiting
        exp_alerts:
          - exp_labels: { severity: warning, process: swamped }
            exp_annotations: { summary: swamped has 12 requests waiting for a free child }

  - interval: 30s
    input_series:
      - { series: 'linegate_request_timeouts_total{process="slow"}', values: 0x4 2x20 }
      - { series: 'linegate_request_timeouts_total{process="long-ago"}', values: 9x24 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegateRequestTimeouts }
      - eval_time: 4m
        alertname: LinegateRequestTimeouts
        exp_alerts:
          - exp_labels: { severity: warning, process: slow }
            exp_annotations: { summary: slow did not answer requests in time }
      - { eval_time: 10m, alertname: LinegateRequestTimeouts }

  - interval: 30s
    input_series:
      - { series: 'linegate_storage_up{instance="stuck"}', values: 1x4 0x30 }
      - { series: 'linegate_storage_up{instance="sound"}', values: 1x34 }
      - { series: 'linegate_storage_errors_total{instance="flaky"}', values: 0x4 3x30 }
      - { series: 'linegate_storage_errors_total{instance="sound"}', values: 9x34 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegateStorageFailing }
      - eval_time: 4m
        alertname: LinegateStorageFailing
        exp_alerts:
          - exp_labels: { severity: critical, instance: stuck }
            exp_annotations: { summary: stuck cannot write or read its storage }
          - exp_labels: { severity: critical, instance: flaky }
            exp_annotations: { summary: flaky cannot write or read its storage }

  - interval: 1m
    input_series:
      - { series: 'linegate_storage_free_bytes{instance="growing"}', values: 10000-100x40 }
      - { series: 'linegate_storage_free_bytes{instance="tight"}', values: 50x40 }
      - { series: 'linegate_storage_bytes{instance="tight"}', values: 1000x40 }
      - { series: 'linegate_storage_free_bytes{instance="roomy"}', values: 10000-1x40 }
      - { series: 'linegate_storage_bytes{instance="roomy"}', values: 1000+1x40 }
    alert_rule_test:
      - { eval_time: 10m, alertname: LinegateStorageFilling }
      - eval_time: 20m
        alertname: LinegateStorageFilling
        exp_alerts:
          - exp_labels: { severity: warning, instance: growing }
            exp_annotations: { summary: the disk of growing is filling up }
          - exp_labels: { severity: warning, instance: tight }
            exp_annotations: { summary: the disk of tight is filling up }

  - interval: 1m
    input_series:
      - { series: 'linegate_storage_unclaimed_messages{process="renamed"}', values: 7x20 }
      - { series: 'linegate_storage_unclaimed_messages{process="returned"}', values: 7x5 stale }
    alert_rule_test:
      - { eval_time: 4m, alertname: LinegateStorageUnclaimed }
      - eval_time: 17m
        alertname: LinegateStorageUnclaimed
        exp_alerts:
          - exp_labels: { severity: warning, process: renamed }
            exp_annotations: { summary: "7 stored messages wait for renamed, which no longer uses storage" }

  # Two gateways report each pool, and each alert fires once.
  - interval: 30s
    input_series:
      - {
          series: 'linegate_pool_messages_dropped_total{process="bad",instance="a",reason="attempts"}',
          values: 0x4 3x40,
        }
      - {
          series: 'linegate_pool_messages_dropped_total{process="bad",instance="b",reason="attempts"}',
          values: 0x4 3x40,
        }
      - { series: 'linegate_pool_messages_dropped_total{process="good",instance="a",reason="attempts"}', values: 3x44 }
      - { series: 'linegate_pool_messages_dropped_total{process="good",instance="b",reason="attempts"}', values: 3x44 }
      - { series: 'linegate_pool_messages_pending{process="bad",instance="a"}', values: 0x4 147x40 }
      - { series: 'linegate_pool_messages_pending{process="bad",instance="b"}', values: 0x4 147x40 }
      - { series: 'linegate_pool_messages_delivered_total{process="bad",instance="a"}', values: 3x44 }
      - { series: 'linegate_pool_messages_delivered_total{process="bad",instance="b"}', values: 3x44 }
      - { series: 'linegate_pool_messages_pending{process="good",instance="a"}', values: 147x44 }
      - { series: 'linegate_pool_messages_pending{process="good",instance="b"}', values: 147x44 }
      - { series: 'linegate_pool_messages_delivered_total{process="good",instance="a"}', values: 0+1x44 }
      - { series: 'linegate_pool_messages_delivered_total{process="good",instance="b"}', values: 0+1x44 }
      - { series: 'linegate_pool_messages_redelivered_total{process="bad",instance="a"}', values: 0+1x44 }
      - { series: 'linegate_pool_messages_redelivered_total{process="bad",instance="b"}', values: 0+1x44 }
      - { series: 'linegate_pool_messages_redelivered_total{process="good",instance="a"}', values: 0x2 9x40 }
      - { series: 'linegate_pool_messages_redelivered_total{process="good",instance="b"}', values: 0x2 9x40 }
      - { series: 'linegate_pool_dead_letters_kept{process="bad",instance="a"}', values: 2x44 }
      - { series: 'linegate_pool_dead_letters_kept{process="bad",instance="b"}', values: 2x44 }
      - { series: 'linegate_pool_dead_letters_kept{process="good",instance="a"}', values: 2x4 0x40 }
      - { series: 'linegate_pool_dead_letters_kept{process="good",instance="b"}', values: 2x4 0x40 }
      - { series: 'linegate_pool_dead_letters_evicted{process="bad",instance="a"}', values: 0x14 5x30 }
      - { series: 'linegate_pool_dead_letters_evicted{process="bad",instance="b"}', values: 0x14 5x30 }
      - { series: 'linegate_pool_dead_letters_evicted{process="good",instance="a"}', values: 0x17 5 0x20 }
      - { series: 'linegate_pool_dead_letters_evicted{process="good",instance="b"}', values: 0x17 5 0x20 }
      - { series: 'linegate_pool_fault{process="bad",instance="a"}', values: 1x44 }
      - { series: 'linegate_pool_fault{process="good",instance="a"}', values: 0x44 }
      - { series: 'linegate_pool_fault{process="good",instance="b"}', values: 0x44 }
    alert_rule_test:
      - { eval_time: 1m, alertname: LinegatePoolDropped }
      - eval_time: 4m
        alertname: LinegatePoolDropped
        exp_alerts:
          - exp_labels: { severity: warning, process: bad, reason: attempts }
            exp_annotations: { summary: "the pool bad dropped messages: attempts" }
      - { eval_time: 4m, alertname: LinegatePoolStuck }
      - eval_time: 7m
        alertname: LinegatePoolStuck
        exp_alerts:
          - exp_labels: { severity: critical, process: bad }
            exp_annotations: { summary: "the pool bad has 147 messages waiting and answers none" }
      - { eval_time: 5m, alertname: LinegatePoolRedeliveries }
      - eval_time: 12m
        alertname: LinegatePoolRedeliveries
        exp_alerts:
          - exp_labels: { severity: warning, process: bad }
            exp_annotations: { summary: "the pool bad keeps handing messages out a second time" }
      - { eval_time: 2m, alertname: LinegatePoolDeadLetters }
      - eval_time: 6m
        alertname: LinegatePoolDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, process: bad }
            exp_annotations: { summary: "the pool bad has 2 dead letters to retry or clear" }
      - { eval_time: 6m, alertname: LinegatePoolDeadLettersEvicted }
      - eval_time: 9m
        alertname: LinegatePoolDeadLettersEvicted
        exp_alerts:
          - exp_labels: { severity: critical, process: bad }
            exp_annotations: { summary: "the pool bad is losing its oldest dead letters" }
      - { eval_time: 30s, alertname: LinegatePoolFault }
      - eval_time: 2m
        alertname: LinegatePoolFault
        exp_alerts:
          - exp_labels: { severity: critical, process: bad, instance: a }
            exp_annotations: { summary: "a cannot work for the pool bad" }
