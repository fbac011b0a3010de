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

      - alert: LinegateDown
        expr: up{job="linegate"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
