# Load with `rule_files`, and scrape each replica's metrics listener under a job whose name starts with "lethe".
# Figures from the store are the same on every replica, so those rules fire once for each job.
groups:
  - name: lethe-privacy
    rules:
      - alert: LetheProbeFoundLeak
        expr: max by (job) (lethe_probe_users{outcome="leak"} and on (job, instance) lethe_enforcing == 1) > 0
        labels: { severity: critical }
        annotations:
          summary: The probe was given an erased user's ID or content.
          description: Lethe's log names the room and endpoint. Run `lethe probe USER` to repeat the check.
      - alert: LetheProbeFoundInvalidEvent
        expr: max by (job) (lethe_probe_users{outcome="invalid"}) > 0
        labels: { severity: warning }
        annotations:
          summary: The probe was given an event whose hash or signature is wrong.
          description: Other servers will reject it. Run `lethe check`, which compares the signing key with the homeserver's.
      - alert: LetheExposure
        expr: sum by (job, reason) (increase(lethe_exposures_total[1h]) and on (job, instance) lethe_enforcing == 1) > 0
        labels: { severity: warning }
        annotations:
          summary: A stranger was given an erased user's ID.
          description: "`lethe rooms` shows where, and `lethe audit export` to whom."
      - alert: LetheLastCheckBlocked
        expr: sum by (job, endpoint) (increase(lethe_last_check_blocks_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: An answer still named a hidden user after rewriting.
          description: In enforce mode nothing leaked, but the other server got an error instead of its answer.
      - alert: LetheNotEnforcing
        expr: max by (job) (lethe_enforcing == 0 and on (job, instance) sum by (job, instance) (lethe_erasures{state!="lifted"}) > 0) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Lethe knows of erased users but is only observing.
          description: "Nobody is hidden until the config says `mode: enforce`."
      - alert: LetheAuditLogShrank
        expr: max by (job) (lethe_audit_log_records < max_over_time(lethe_audit_log_records[1d])) >= 0
        labels: { severity: critical }
        annotations:
          summary: The audit log is shorter than it was.
          description: The store was restored or tampered with, and may have lost erasures. Run `lethe audit verify --checkpoint FILE`.
      - alert: LetheRoomsPinned
        expr: sum by (job) (max by (job, policy) (lethe_pinned_rooms)) > 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: Some rooms cannot hide an erased user.
          description: "`lethe rooms` says why, and which command opens each."
      - alert: LetheRoomsClosed
        expr: max by (job) (lethe_closed_rooms{kind="room"} and on (job, instance) lethe_enforcing == 1) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: New servers cannot join some rooms that are in use.
          description: "`lethe rooms` says why, and which command opens each. Direct chats do not count."
      - alert: LetheRoomVersionUnknown
        expr: max by (job) (lethe_closed_rooms{kind="unknown_version"}) > 0
        labels: { severity: warning }
        annotations:
          summary: An erased user was in a room of a version that Lethe does not know.
          description: No other server is given its history. `lethe rooms` lists it. Upgrade Lethe, or refound the room.
      - alert: LetheErasedUserRejoined
        expr: max by (job) (delta(lethe_rejoins{state="noticed"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: An erased user has been joined to a room again, perhaps by a bridge.
          description: Lethe ends such joins, but the servers in the room see each one. Remove the user from the bridge.

  - name: lethe-erasures
    rules:
      - alert: LetheErasureOverdue
        expr: max by (job) (lethe_erasure_overdue_seconds and on (job, instance) lethe_enforcing == 1) > 86400
        labels: { severity: warning }
        annotations:
          summary: An erasure is unfinished a day after its grace period ended.
          description: "`lethe status` shows the step that it waits at."
      - alert: LetheErasureNeedsOperator
        expr: max by (job) (lethe_erasures{state="manual"}) > 0
        for: 1d
        labels: { severity: info }
        annotations:
          summary: An erasure has steps that Lethe cannot take.
          description: "`lethe status` lists them."
      - alert: LetheJobsFailing
        expr: sum by (job, step) (increase(lethe_job_failures_total[1h])) >= 3
        labels: { severity: warning }
        annotations:
          summary: A step of an erasure keeps failing.
          description: It is being retried. `lethe status` shows the error.
      - alert: LetheNoticesGivenUp
        expr: max by (job) (delta(lethe_notices{state="given_up"}[1d])) > 0
        labels: { severity: info }
        annotations:
          summary: A server that holds an erased user's data could not be told.
          description: "`lethe rooms` lists the servers that have not acknowledged."

  - name: lethe-health
    rules:
      - alert: LetheDown
        expr: up{job=~"lethe.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Lethe cannot be scraped.
          description: While no replica runs, other servers cannot reach the homeserver.
      - alert: LetheNotReady
        expr: lethe_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Lethe is running but not ready.
          description: It refuses what could leak. /readyz gives the reason.
      - alert: LetheServerErrors
        expr: sum by (job) (rate(lethe_requests_total{status=~"5.."}[5m])) / sum by (job) (rate(lethe_requests_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 5% of federation requests fail.
          description: The homeserver's own errors count too. Look at it first.
      - alert: LetheAdminTokenRefused
        expr: max by (job) (lethe_admin_token_refused) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The homeserver refuses Lethe's admin token.
          description: Erasures made on the homeserver go unnoticed, and deletions wait. Put a server admin's current token in the file at homeserver.admin_token_path.
      - alert: LethePollStale
        expr: min by (job) (lethe_last_poll_age_seconds / lethe_poll_interval_seconds) > 3 and min by (job) (lethe_last_poll_age_seconds) > 600
        labels: { severity: warning }
        annotations:
          summary: The homeserver's erased accounts are not being polled.
          description: Erasures made on the homeserver alone go unenforced. Run `lethe check`.
      - alert: LetheProbeStale
        expr: max by (job) ((time() - lethe_probe_last_run_timestamp_seconds) / (lethe_probe_interval_seconds > 0) and lethe_probe_last_run_timestamp_seconds > 0) > 3
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The scheduled probe has missed its runs.
          description: Its figures are out of date. Lethe's log says why.
      - alert: LetheProbeIncomplete
        expr: max by (job) (lethe_probe_users{outcome="incomplete"}) > 0
        for: 6h
        labels: { severity: info }
        annotations:
          summary: The probe could not check some rooms.
          description: Lethe's log names the room and endpoint.
