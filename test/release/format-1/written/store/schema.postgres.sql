CREATE FUNCTION public.audit_log_refuse() RETURNS trigger
    LANGUAGE plpgsql
    AS $$begin raise exception 'The audit log is append-only'; end$$;
CREATE TABLE public.acquaintances (
    user_hash text NOT NULL,
    server text NOT NULL,
    room_id text NOT NULL
);
CREATE TABLE public.admissions (
    room_id text NOT NULL,
    server text NOT NULL,
    user_hash text NOT NULL,
    given text NOT NULL
);
CREATE TABLE public.audit_head (
    id integer NOT NULL,
    signed text NOT NULL
);
CREATE TABLE public.audit_log (
    seq bigint NOT NULL,
    user_hash text,
    topic text,
    record text NOT NULL
);
CREATE TABLE public.consent_reminders (
    user_hash text NOT NULL,
    version text NOT NULL
);
CREATE TABLE public.consents (
    user_hash text NOT NULL,
    version text NOT NULL,
    agreed_at bigint NOT NULL,
    withdrawn_at bigint
);
CREATE TABLE public.erased_uploads (
    media_hash text NOT NULL,
    user_hash text NOT NULL
);
CREATE TABLE public.erasure_revision (
    id integer NOT NULL,
    revision bigint NOT NULL
);
CREATE TABLE public.erasure_rooms (
    user_hash text NOT NULL,
    room_id text NOT NULL,
    purged integer NOT NULL
);
CREATE TABLE public.erasure_steps (
    user_hash text NOT NULL,
    step text NOT NULL,
    state text NOT NULL,
    detail text,
    attempts integer NOT NULL,
    updated_at bigint NOT NULL
);
CREATE TABLE public.erasures (
    user_hash text NOT NULL,
    sealed_id text,
    source text NOT NULL,
    state text NOT NULL,
    requested_at bigint NOT NULL,
    cut_off bigint,
    due_at bigint,
    finished_at bigint,
    next_run_at bigint,
    erased_on_homeserver integer NOT NULL,
    revision bigint NOT NULL
);
CREATE TABLE public.export_requests (
    user_hash text NOT NULL,
    id text NOT NULL,
    sealed_key text NOT NULL,
    requested_at bigint NOT NULL,
    expires_at bigint NOT NULL
);
CREATE TABLE public.exposures (
    user_hash text NOT NULL,
    room_id text NOT NULL,
    server text NOT NULL,
    reason text NOT NULL,
    exposed_at bigint NOT NULL
);
CREATE TABLE public.followed_rooms (
    room_id text NOT NULL,
    heads text NOT NULL,
    depth bigint NOT NULL,
    since bigint NOT NULL
);
CREATE TABLE public.leases (
    name text NOT NULL,
    holder text NOT NULL,
    expires_at bigint NOT NULL
);
CREATE TABLE public.meta (
    name text NOT NULL,
    value text NOT NULL
);
CREATE TABLE public.migrations (
    name text NOT NULL
);
CREATE TABLE public.notices (
    user_hash text NOT NULL,
    recipient text NOT NULL,
    cut_off bigint NOT NULL,
    sealed_id text,
    state text NOT NULL,
    attempts integer NOT NULL,
    problem text,
    queued_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    next_attempt_at bigint
);
CREATE TABLE public.pending_erasures (
    id text NOT NULL,
    sealed_request text NOT NULL,
    started_at bigint NOT NULL
);
CREATE TABLE public.probe_results (
    user_hash text NOT NULL,
    outcome text NOT NULL,
    probed_at bigint NOT NULL
);
CREATE TABLE public.probe_schedule (
    id integer NOT NULL,
    last_run_at bigint NOT NULL
);
CREATE TABLE public.pseudonyms (
    room_id text NOT NULL,
    user_hash text NOT NULL,
    pseudonym text NOT NULL
);
CREATE TABLE public.replicas (
    id text NOT NULL,
    revision bigint NOT NULL
);
CREATE TABLE public.room_policies (
    room_id text NOT NULL,
    policy text NOT NULL
);
CREATE TABLE public.room_users (
    room_id text NOT NULL,
    user_hash text NOT NULL,
    cut_off bigint NOT NULL,
    pins text NOT NULL
);
CREATE TABLE public.second_redactions (
    room_id text NOT NULL,
    stand_in_id text NOT NULL,
    event_id text NOT NULL,
    redaction_id text NOT NULL,
    sent_id text,
    attempts integer NOT NULL,
    next_attempt_at bigint
);
CREATE TABLE public.seen_joins (
    room_id text NOT NULL,
    event_id text NOT NULL,
    server text NOT NULL,
    seen_at bigint NOT NULL
);
CREATE TABLE public.stand_ins (
    room_id text NOT NULL,
    view_id text NOT NULL,
    event_id text NOT NULL,
    stand_in_id text NOT NULL,
    kind text NOT NULL,
    recipe text NOT NULL
);
CREATE TABLE public.stranded_events (
    room_id text NOT NULL,
    event_id text NOT NULL
);
ALTER TABLE ONLY public.acquaintances
    ADD CONSTRAINT acquaintances_pkey PRIMARY KEY (user_hash, server, room_id);
ALTER TABLE ONLY public.admissions
    ADD CONSTRAINT admissions_pkey PRIMARY KEY (room_id, server, user_hash);
ALTER TABLE ONLY public.audit_head
    ADD CONSTRAINT audit_head_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.audit_log
    ADD CONSTRAINT audit_log_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY public.consent_reminders
    ADD CONSTRAINT consent_reminders_pkey PRIMARY KEY (user_hash);
ALTER TABLE ONLY public.consents
    ADD CONSTRAINT consents_pkey PRIMARY KEY (user_hash, version, agreed_at);
ALTER TABLE ONLY public.erased_uploads
    ADD CONSTRAINT erased_uploads_pkey PRIMARY KEY (media_hash);
ALTER TABLE ONLY public.erasure_revision
    ADD CONSTRAINT erasure_revision_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.erasure_rooms
    ADD CONSTRAINT erasure_rooms_pkey PRIMARY KEY (user_hash, room_id);
ALTER TABLE ONLY public.erasure_steps
    ADD CONSTRAINT erasure_steps_pkey PRIMARY KEY (user_hash, step);
ALTER TABLE ONLY public.erasures
    ADD CONSTRAINT erasures_pkey PRIMARY KEY (user_hash);
ALTER TABLE ONLY public.export_requests
    ADD CONSTRAINT export_requests_pkey PRIMARY KEY (user_hash);
ALTER TABLE ONLY public.exposures
    ADD CONSTRAINT exposures_pkey PRIMARY KEY (user_hash, room_id, server, reason);
ALTER TABLE ONLY public.followed_rooms
    ADD CONSTRAINT followed_rooms_pkey PRIMARY KEY (room_id);
ALTER TABLE ONLY public.leases
    ADD CONSTRAINT leases_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.meta
    ADD CONSTRAINT meta_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notices
    ADD CONSTRAINT notices_pkey PRIMARY KEY (user_hash, recipient);
ALTER TABLE ONLY public.pending_erasures
    ADD CONSTRAINT pending_erasures_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.probe_results
    ADD CONSTRAINT probe_results_pkey PRIMARY KEY (user_hash);
ALTER TABLE ONLY public.probe_schedule
    ADD CONSTRAINT probe_schedule_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.pseudonyms
    ADD CONSTRAINT pseudonyms_pkey PRIMARY KEY (room_id, user_hash);
ALTER TABLE ONLY public.replicas
    ADD CONSTRAINT replicas_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.room_policies
    ADD CONSTRAINT room_policies_pkey PRIMARY KEY (room_id);
ALTER TABLE ONLY public.room_users
    ADD CONSTRAINT room_users_pkey PRIMARY KEY (room_id, user_hash);
ALTER TABLE ONLY public.second_redactions
    ADD CONSTRAINT second_redactions_pkey PRIMARY KEY (room_id, stand_in_id);
ALTER TABLE ONLY public.seen_joins
    ADD CONSTRAINT seen_joins_pkey PRIMARY KEY (room_id, event_id, server);
ALTER TABLE ONLY public.stand_ins
    ADD CONSTRAINT stand_ins_pkey PRIMARY KEY (room_id, event_id, view_id);
ALTER TABLE ONLY public.stranded_events
    ADD CONSTRAINT stranded_events_pkey PRIMARY KEY (room_id, event_id);
CREATE INDEX acquaintances_by_room ON public.acquaintances USING btree (room_id, user_hash);
CREATE INDEX audit_log_by_topic ON public.audit_log USING btree (topic);
CREATE INDEX audit_log_by_user ON public.audit_log USING btree (user_hash);
CREATE INDEX erasures_by_next_run ON public.erasures USING btree (next_run_at);
CREATE INDEX erasures_by_revision ON public.erasures USING btree (revision);
CREATE INDEX notices_by_next_attempt ON public.notices USING btree (next_attempt_at);
CREATE INDEX room_users_by_user ON public.room_users USING btree (user_hash);
CREATE INDEX stand_ins_by_own_id ON public.stand_ins USING btree (stand_in_id);
CREATE INDEX stand_ins_to_follow ON public.stand_ins USING btree (room_id) WHERE ((kind = 'bridged'::text) AND (stand_in_id <> event_id));
CREATE TRIGGER audit_log_no_change BEFORE DELETE OR UPDATE ON public.audit_log FOR EACH ROW EXECUTE FUNCTION public.audit_log_refuse();
