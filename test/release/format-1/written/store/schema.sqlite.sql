CREATE TABLE migrations (name text primary key);
CREATE TABLE meta (name text primary key, value text not null);
CREATE TABLE leases (name text primary key, holder text not null, expires_at bigint not null);
CREATE TABLE replicas (id text primary key, revision bigint not null);
CREATE TABLE erasure_revision (id integer primary key, revision bigint not null);
CREATE TABLE erasures (
    user_hash text primary key,
    sealed_id text,
    source text not null,
    state text not null,
    requested_at bigint not null,
    cut_off bigint,
    due_at bigint,
    finished_at bigint,
    next_run_at bigint,
    erased_on_homeserver integer not null,
    revision bigint not null
  );
CREATE INDEX erasures_by_revision on erasures (revision);
CREATE INDEX erasures_by_next_run on erasures (next_run_at);
CREATE TABLE erasure_steps (
    user_hash text not null,
    step text not null,
    state text not null,
    detail text,
    attempts integer not null,
    updated_at bigint not null,
    primary key (user_hash, step)
  );
CREATE TABLE erasure_rooms (
    user_hash text not null,
    room_id text not null,
    purged integer not null,
    primary key (user_hash, room_id)
  );
CREATE TABLE room_users (
    room_id text not null,
    user_hash text not null,
    cut_off bigint not null,
    pins text not null,
    primary key (room_id, user_hash)
  );
CREATE INDEX room_users_by_user on room_users (user_hash);
CREATE TABLE acquaintances (
    user_hash text not null,
    server text not null,
    room_id text not null,
    primary key (user_hash, server, room_id)
  );
CREATE INDEX acquaintances_by_room on acquaintances (room_id, user_hash);
CREATE TABLE admissions (
    room_id text not null,
    server text not null,
    user_hash text not null,
    given text not null,
    primary key (room_id, server, user_hash)
  );
CREATE TABLE seen_joins (
    room_id text not null,
    event_id text not null,
    server text not null,
    seen_at bigint not null,
    primary key (room_id, event_id, server)
  );
CREATE TABLE pseudonyms (
    room_id text not null,
    user_hash text not null,
    pseudonym text not null,
    primary key (room_id, user_hash)
  );
CREATE TABLE stand_ins (
    room_id text not null,
    view_id text not null,
    event_id text not null,
    stand_in_id text not null,
    kind text not null,
    recipe text not null,
    primary key (room_id, event_id, view_id)
  );
CREATE INDEX stand_ins_by_own_id on stand_ins (stand_in_id);
CREATE TABLE exposures (
    user_hash text not null,
    room_id text not null,
    server text not null,
    reason text not null,
    exposed_at bigint not null,
    primary key (user_hash, room_id, server, reason)
  );
CREATE TABLE stranded_events (room_id text not null, event_id text not null, primary key (room_id, event_id));
CREATE TABLE room_policies (room_id text primary key, policy text not null);
CREATE TABLE audit_log (
    seq bigint primary key,
    user_hash text,
    topic text,
    record text not null
  );
CREATE INDEX audit_log_by_user on audit_log (user_hash);
CREATE INDEX audit_log_by_topic on audit_log (topic);
CREATE TABLE audit_head (id integer primary key, signed text not null);
CREATE TABLE probe_results (user_hash text primary key, outcome text not null, probed_at bigint not null);
CREATE TABLE probe_schedule (id integer primary key, last_run_at bigint not null);
CREATE TRIGGER audit_log_no_update before update on audit_log
      begin select raise(abort, 'The audit log is append-only'); end;
CREATE TRIGGER audit_log_no_delete before delete on audit_log
      begin select raise(abort, 'The audit log is append-only'); end;
CREATE TABLE erased_uploads (media_hash text primary key, user_hash text not null);
CREATE TABLE notices (
    user_hash text not null,
    recipient text not null,
    cut_off bigint not null,
    sealed_id text,
    state text not null,
    attempts integer not null,
    problem text,
    queued_at bigint not null,
    updated_at bigint not null,
    next_attempt_at bigint,
    primary key (user_hash, recipient)
  );
CREATE INDEX notices_by_next_attempt on notices (next_attempt_at);
CREATE INDEX stand_ins_to_follow on stand_ins (room_id) where kind = 'bridged' and stand_in_id != event_id;
CREATE TABLE followed_rooms (
    room_id text primary key,
    heads text not null,
    depth bigint not null,
    since bigint not null
  );
CREATE TABLE second_redactions (
    room_id text not null,
    stand_in_id text not null,
    event_id text not null,
    redaction_id text not null,
    sent_id text,
    attempts integer not null,
    next_attempt_at bigint,
    primary key (room_id, stand_in_id)
  );
CREATE TABLE pending_erasures (id text primary key, sealed_request text not null, started_at bigint not null);
CREATE TABLE export_requests (
    user_hash text primary key,
    id text not null,
    sealed_key text not null,
    requested_at bigint not null,
    expires_at bigint not null
  );
CREATE TABLE consents (
    user_hash text not null,
    version text not null,
    agreed_at bigint not null,
    withdrawn_at bigint,
    primary key (user_hash, version, agreed_at)
  );
CREATE TABLE consent_reminders (user_hash text primary key, version text not null);
