# Run by monitoring.test.js. Each case asks which alerts fire, so that it also shows that the others stay quiet.
rule_files: [../../config/prometheus-alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a healthy proxy, with an erasure in its grace period, is quiet
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'up{job="lethe",instance="a"}', values: 1x120 }
      - { series: 'lethe_ready{job="lethe",instance="a"}', values: 1x120 }
      - { series: 'lethe_erasures{job="lethe",instance="a",state="grace"}', values: 1x120 }
      - { series: 'lethe_erasure_overdue_seconds{job="lethe",instance="a"}', values: 0x120 }
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="clean"}', values: 1x120 }
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="leak"}', values: 0x120 }
      - { series: 'lethe_exposures_total{job="lethe",instance="a",reason="pinned_room"}', values: 4x120 }
      - { series: 'lethe_audit_log_records{job="lethe",instance="a"}', values: 0+1x120 }
      - { series: 'lethe_requests_total{job="lethe",instance="a",status="200"}', values: 0+100x120 }
      - { series: 'lethe_requests_total{job="lethe",instance="a",status="502"}', values: 0+1x120 }
      - { series: 'lethe_pinned_rooms{job="lethe",instance="a",policy="refuse"}', values: 0x120 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples: []

  - name: a leak fires once for two replicas
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'lethe_enforcing{job="lethe",instance="b"}', values: 1x1500 }
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="leak"}', values: 0x4 1x5 }
      - { series: 'lethe_probe_users{job="lethe",instance="b",outcome="leak"}', values: 0x4 1x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="LetheProbeFoundLeak"}', value: 1 }

  - name: observe mode is reported as itself, not as leaks
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 0x120 }
      - { series: 'lethe_erasures{job="lethe",instance="a",state="shielded"}', values: 1x120 }
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="leak"}', values: 1x120 }
      - { series: 'lethe_exposures_total{job="lethe",instance="a",reason="pinned_room"}', values: 0+1x120 }
      - { series: 'lethe_erasure_overdue_seconds{job="lethe",instance="a"}', values: 90000x120 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 61m
        exp_samples:
          - { labels: '{alertname="LetheNotEnforcing"}', value: 1 }

  - name: observe mode with nobody to hide is quiet
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 0x120 }
      - { series: 'lethe_erasures{job="lethe",instance="a",state="shielded"}', values: 0x120 }
      - { series: 'lethe_erasures{job="lethe",instance="a",state="lifted"}', values: 1x120 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples: []

  - name: an invalid event fires
    interval: 1m
    input_series:
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="invalid"}', values: 0 1 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="LetheProbeFoundInvalidEvent"}', value: 1 }

  - name: the first exposure and the first block fire for an hour
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'lethe_exposures_total{job="lethe",instance="a",reason="auth_chain"}', values: 0x4 1x120 }
      - { series: 'lethe_last_check_blocks_total{job="lethe",instance="a",endpoint="state"}', values: 0x4 1x120 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="LetheExposure"}', value: 1 }
          - { labels: '{alertname="LetheLastCheckBlocked"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []

  - name: an emptied audit log fires
    interval: 1m
    input_series:
      - { series: 'lethe_audit_log_records{job="lethe",instance="a"}', values: 10 12 0x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="LetheAuditLogShrank"}', value: 1 }

  - name: what waits for the operator fires after a day
    interval: 1m
    input_series:
      - { series: 'lethe_pinned_rooms{job="lethe",instance="a",policy="refuse"}', values: 1x1500 }
      - { series: 'lethe_erasures{job="lethe",instance="a",state="manual"}', values: 1x1500 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 23h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25h
        exp_samples:
          - { labels: '{alertname="LetheErasureNeedsOperator"}', value: 1 }
          - { labels: '{alertname="LetheRoomsPinned"}', value: 1 }

  - name: a closed room fires after an hour, and a direct chat never
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'lethe_closed_rooms{job="lethe",instance="a",kind="direct"}', values: 3x200 }
      - { series: 'lethe_closed_rooms{job="lethe",instance="a",kind="room"}', values: 0x70 1x130 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 135m
        exp_samples:
          - { labels: '{alertname="LetheRoomsClosed"}', value: 1 }

  - name: an unknown room version fires until it is gone, and a rejoin for an hour
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'lethe_closed_rooms{job="lethe",instance="a",kind="unknown_version"}', values: 1x20 0x100 }
      - { series: 'lethe_rejoins{job="lethe",instance="a",state="noticed"}', values: 0x5 1x115 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="LetheRoomVersionUnknown"}', value: 1 }
          - { labels: '{alertname="LetheErasedUserRejoined"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples: []

  - name: an erasure is overdue a day after its grace period
    interval: 1m
    input_series:
      - { series: 'lethe_enforcing{job="lethe",instance="a"}', values: 1x1500 }
      - { series: 'lethe_erasure_overdue_seconds{job="lethe",instance="a"}', values: 86000+60x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="LetheErasureOverdue"}', value: 1 }

  - name: one failed attempt is quiet and repeated ones are not
    interval: 1m
    input_series:
      - { series: 'lethe_job_failures_total{job="lethe",instance="a",step="purge"}', values: 0x60 1x10 2 3 4x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76m
        exp_samples:
          - { labels: '{alertname="LetheJobsFailing"}', value: 1 }

  - name: a notice that is newly given up fires
    interval: 1m
    input_series:
      - { series: 'lethe_notices{job="lethe",instance="a",state="given_up"}', values: 2x5 3x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="LetheNoticesGivenUp"}', value: 1 }

  - name: a restart is quiet and an outage is not
    interval: 1m
    input_series:
      - { series: 'up{job="lethe",instance="a"}', values: 1 0 1 1 0x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="LetheDown"}', value: 1 }

  - name: a replica that stays unready fires
    interval: 1m
    input_series:
      - { series: 'lethe_ready{job="lethe",instance="a"}', values: 0x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples:
          - { labels: '{alertname="LetheNotReady"}', value: 1 }

  - name: lasting server errors fire
    interval: 1m
    input_series:
      - { series: 'lethe_requests_total{job="lethe",instance="a",status="200"}', values: 0+90x20 }
      - { series: 'lethe_requests_total{job="lethe",instance="a",status="502"}', values: 0+10x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="LetheServerErrors"}', value: 1 }

  - name: a token that one replica has refused fires, until it is replaced
    interval: 1m
    input_series:
      - { series: 'lethe_admin_token_refused{job="lethe",instance="a"}', values: 0x20 }
      - { series: 'lethe_admin_token_refused{job="lethe",instance="b"}', values: 0x4 1x9 0x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="LetheAdminTokenRefused"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples: []

  - name: polling is stale only when no replica polls
    interval: 1m
    input_series:
      - { series: 'lethe_last_poll_age_seconds{job="lethe",instance="a"}', values: 0+60x40 }
      - { series: 'lethe_poll_interval_seconds{job="lethe",instance="a"}', values: 30x40 }
      - { series: 'lethe_last_poll_age_seconds{job="lethe",instance="b"}', values: 5x19 5+60x20 }
      - { series: 'lethe_poll_interval_seconds{job="lethe",instance="b"}', values: 30x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 19m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 32m
        exp_samples:
          - { labels: '{alertname="LethePollStale"}', value: 1 }

  - name: a long poll interval is not stale
    interval: 1m
    input_series:
      - { series: 'lethe_last_poll_age_seconds{job="lethe",instance="a"}', values: 0+60x60 }
      - { series: 'lethe_poll_interval_seconds{job="lethe",instance="a"}', values: 3600x60 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples: []

  - name: a probe that stops running fires, unless it was turned off
    interval: 1m
    input_series:
      - { series: 'lethe_probe_last_run_timestamp_seconds{job="lethe",instance="a"}', values: 60x300 }
      - { series: 'lethe_probe_interval_seconds{job="lethe",instance="a"}', values: 3600x240 0x59 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4h
        exp_samples:
          - { labels: '{alertname="LetheProbeStale"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5h
        exp_samples: []

  - name: a probe that stays incomplete fires
    interval: 1m
    input_series:
      - { series: 'lethe_probe_users{job="lethe",instance="a",outcome="incomplete"}', values: 1x400 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6h1m
        exp_samples:
          - { labels: '{alertname="LetheProbeIncomplete"}', value: 1 }
