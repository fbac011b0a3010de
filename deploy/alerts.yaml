groups:
  - name: linegate
    rules:
      - alert: LinegateMessagesDropped
        # A subscriber that hangs up with lines on their way is routine.
        expr: increase(linegate_messages_dropped_total{reason!="disconnected"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} dropped {{ $labels.direction }} messages: {{ $labels.reason }}"

      - alert: LinegateChildNotReading
        expr: >
          min_over_time(linegate_messages_pending{direction="stdin"}[2m]) > 0
          and increase(linegate_messages_delivered_total{direction="stdin"}[2m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.process }} has {{ $value }} messages waiting and reads none"

      - alert: LinegateRedeliveries
        # One crash repeats a window of messages and is over, so only a steady flow counts.
        expr: increase(linegate_messages_redelivered_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} keeps being given messages a second time"

      - alert: LinegateDeadLetters
        expr: linegate_dead_letters_kept > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} has {{ $value }} dead letters to retry or clear"

      - alert: LinegateDeadLettersEvicted
        expr: increase(linegate_dead_letters_evicted_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.process }} is losing its oldest dead letters"

      # Every gateway reports a pool's totals, so these take the greatest and fire once.
      - alert: LinegatePoolDropped
        expr: max by (process, reason) (increase(linegate_pool_messages_dropped_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "the pool {{ $labels.process }} dropped messages: {{ $labels.reason }}"

      - alert: LinegatePoolStuck
        expr: >
          max by (process) (min_over_time(linegate_pool_messages_pending[2m])) > 0
          and max by (process) (increase(linegate_pool_messages_delivered_total[2m])) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "the pool {{ $labels.process }} has {{ $value }} messages waiting and answers none"

      - alert: LinegatePoolRedeliveries
        expr: max by (process) (increase(linegate_pool_messages_redelivered_total[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "the pool {{ $labels.process }} keeps handing messages out a second time"

      - alert: LinegatePoolDeadLetters
        expr: max by (process) (linegate_pool_dead_letters_kept) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "the pool {{ $labels.process }} has {{ $value }} dead letters to retry or clear"

      - alert: LinegatePoolDeadLettersEvicted
        # Letters that are being retried or cleared count for a moment too.
        expr: max by (process) (linegate_pool_dead_letters_evicted - linegate_pool_dead_letters_evicted offset 5m) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "the pool {{ $labels.process }} is losing its oldest dead letters"

      - alert: LinegatePoolFault
        expr: linegate_pool_fault == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot work for the pool {{ $labels.process }}"

      - alert: LinegateRequestsWaiting
        expr: linegate_requests_waiting > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} has {{ $value }} requests waiting for a free child"

      - alert: LinegateRequestTimeouts
        expr: increase(linegate_request_timeouts_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} did not answer requests in time"

      - alert: LinegateCrashLoop
        expr: increase(linegate_process_restarts_total[10m]) >= 5
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.process }} keeps restarting"

      - alert: LinegateBackpressure
        expr: rate(linegate_backpressure_seconds_total[2m]) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} spends most of its time waiting for a slow reader"

      - alert: LinegateStorageFailing
        expr: linegate_storage_up == 0 or increase(linegate_storage_errors_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write or read its storage"

      - alert: LinegateStorageFilling
        expr: >
          predict_linear(linegate_storage_free_bytes[30m], 4 * 3600) < 0
          or linegate_storage_free_bytes < linegate_storage_bytes / 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "the disk of {{ $labels.instance }} is filling up"

      - alert: LinegateStorageUnclaimed
        expr: linegate_storage_unclaimed_messages > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} stored messages wait for {{ $labels.process }}, which no longer uses storage"

      - alert: LinegateLogFileDropping
        expr: increase(linegate_log_file_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} cannot write its log file"

      - alert: LinegateDown
        expr: up{job="linegate"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
