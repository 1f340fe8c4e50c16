openapi: 3.1.0
info:
  title: Lethe admin API
  version: "1"
  license: { name: Apache-2.0, identifier: Apache-2.0 }
  description: |
    What the `lethe` command calls. It is served on `listen.admin`. The token is in `admin-api.token` in `data_dir`,
    and is the same on every replica. User IDs travel in bodies, so that they stay out of access logs.
    Unknown keys in a body are errors.
servers:
  - url: http://127.0.0.1:8449
security:
  - token: []

paths:
  /_lethe/v1/erase:
    post:
      operationId: erase
      summary: Shield users now, and schedule the irreversible steps
      description: |
        Answers once the erasures are stored and every serving replica enforces them. Safe to repeat.
        A step that fails does not fail the request: it shows in `steps`, and is retried.
        Under `unpin: auto` it also waits for the rooms to be opened.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [user_ids]
              additionalProperties: false
              properties:
                user_ids: { $ref: "#/components/schemas/Batch" }
                now: { type: boolean, default: false, description: Skip the grace period. }
      responses:
        "200":
          description: One entry for each distinct user.
          content:
            application/json:
              schema:
                type: object
                properties:
                  erasures: { type: array, items: { $ref: "#/components/schemas/Erasure" } }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/progress:
    get:
      operationId: progress
      summary: List the long work that this replica has under way
      responses:
        "200":
          description: Oldest first. Labels are for people, and may change.
          content:
            application/json:
              schema:
                type: object
                properties:
                  tasks:
                    type: array
                    items:
                      type: object
                      properties:
                        label: { type: string }
                        done: { type: integer }
                        total: { type: [integer, "null"] }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/plan:
    post:
      operationId: plan
      summary: List what erasing these users would destroy, and change nothing
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [user_ids]
              additionalProperties: false
              properties:
                user_ids: { $ref: "#/components/schemas/Batch" }
                together_with:
                  type: array
                  items: { $ref: "#/components/schemas/UserId" }
                  description: Others to count as erased when deciding which rooms would be purged.
      responses:
        "200":
          description: A plan or a failure for each user.
          content:
            application/json:
              schema:
                type: object
                properties:
                  plans:
                    type: array
                    items:
                      type: object
                      properties:
                        user_id: { $ref: "#/components/schemas/UserId" }
                        steps:
                          type: array
                          items:
                            type: object
                            properties:
                              name: { type: string }
                              title: { type: string }
                              items: { $ref: "#/components/schemas/Strings" }
                        closed_rooms: { type: array, items: { $ref: "#/components/schemas/RoomCondition" } }
                        opened_rooms:
                          description: "Under `unpin: auto`, the rooms that Lethe would open at once."
                          type: array
                          items: { $ref: "#/components/schemas/RoomCondition" }
                        unread_rooms: { type: integer }
                  failures:
                    type: array
                    items:
                      allOf:
                        - $ref: "#/components/schemas/Error"
                        - properties: { user_id: { $ref: "#/components/schemas/UserId" } }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/cancel:
    post:
      operationId: cancel
      summary: Call off an erasure
      description: |
        The state becomes `lifted`, or `shielded` if the homeserver has the account as erased.
        Answers 409 `M_BAD_STATE` once the irreversible steps have begun, and when only a reactivation can lift it.
        Gives back what Lethe took from the user. Repeat it to go on with what is `unfinished`.
      requestBody: { $ref: "#/components/requestBodies/OneUser" }
      responses:
        "200":
          description: The erasure as it now stands, and what was given back.
          content:
            application/json:
              schema:
                allOf:
                  - $ref: "#/components/schemas/Erasure"
                  - properties: { restored: { $ref: "#/components/schemas/Restored" } }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/status:
    get:
      operationId: overview
      summary: Count erasures by state, and list the newest 200 that are unfinished
      responses:
        "200":
          description: The overview.
          content:
            application/json:
              schema:
                type: object
                properties:
                  mode: { $ref: "#/components/schemas/Mode" }
                  erasures:
                    type: object
                    propertyNames: { $ref: "#/components/schemas/State" }
                    additionalProperties: { type: integer }
                  unfinished: { type: array, items: { $ref: "#/components/schemas/ErasureSummary" } }
                  closed_rooms:
                    type: object
                    propertyNames: { $ref: "#/components/schemas/RoomKind" }
                    additionalProperties: { type: integer }
                  rejoined_users: { type: integer }
                  admin_token_problem: { type: [string, "null"] }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: status
      summary: Show one erasure
      description: Answers 404 `M_NOT_FOUND` for a user who was never erased.
      requestBody: { $ref: "#/components/requestBodies/OneUser" }
      responses:
        "200": { $ref: "#/components/responses/Erasure" }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/settings:
    get:
      operationId: settings
      summary: The settings that decide what an erasure does on this server
      responses:
        "200":
          description: The settings.
          content:
            application/json:
              schema:
                type: object
                properties:
                  server_name: { type: string }
                  mode: { $ref: "#/components/schemas/Mode" }
                  unpin: { enum: [manual, auto] }
                  grace_period_ms: { type: integer }
                  has_admin_token: { type: boolean }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/rooms:
    get:
      operationId: rooms
      summary: List the rooms that erased users are known to have been in
      parameters:
        - name: refresh
          in: query
          description: Read every room from the homeserver again, not only the pinned ones.
          schema: { type: boolean, default: false }
        - {
            name: room,
            in: query,
            description: "Only this room, by its ID or a local alias.",
            schema: { type: string },
          }
      responses:
        "200":
          description: The rooms.
          content:
            application/json:
              schema:
                type: object
                properties:
                  rooms: { type: array, items: { $ref: "#/components/schemas/Room" } }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/rooms/policy:
    post:
      operationId: setPolicy
      summary: Override pinned_rooms for one room
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [room_id, policy]
              additionalProperties: false
              properties:
                room_id: { type: string, description: A room's ID or a local alias. }
                policy: { enum: [refuse, redact, defer, null], description: Null takes the override away. }
      responses:
        "200":
          description: The policy now in force.
          content:
            application/json:
              schema:
                type: object
                properties:
                  room_id: { $ref: "#/components/schemas/RoomId" }
                  policy: { $ref: "#/components/schemas/Policy" }
                  policy_overridden: { type: boolean }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/rooms/unpin:
    get:
      operationId: listOwedInvitations
      summary: List the rooms whose removed members have yet to be invited again
      responses:
        "200":
          description: Unpinning such a room again sends the invitations.
          content:
            application/json:
              schema:
                type: object
                properties:
                  owing_invitations: { type: array, items: { $ref: "#/components/schemas/RoomId" } }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: unpin
      summary: Open a closed room in place
      description: >-
        Answers when the work has ended, and is safe to repeat. A room that stays closed is no error: see `closed`.
        In observe mode only a dry run is allowed.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [room_id]
              additionalProperties: false
              properties:
                room_id: { type: string, description: A room's ID or alias. }
                dry_run: { type: boolean, default: false }
                reinvite:
                  type: boolean
                  default: false
                  description: Remove the members of other servers who keep the room closed, and invite them again.
      responses:
        "200":
          description: What was done, or would be.
          content:
            application/json:
              schema:
                type: object
                properties:
                  room_id: { $ref: "#/components/schemas/RoomId" }
                  name: { type: [string, "null"] }
                  alias: { type: [string, "null"] }
                  outcome: { enum: [already_open, opened, closed, would_open, would_stay_closed] }
                  closed:
                    type: [object, "null"]
                    properties:
                      reason:
                        enum:
                          - founder
                          - policy_server
                          - unknown_version
                          - no_local_member
                          - no_local_power
                          - remote_user_joined
                          - remote_members
                          - powerful_member
                          - stranger_present
                          - not_allowed
                          - busy
                          - invitation_failed
                          - not_accepted
                          - keeps_changing
                      explanation: { type: string }
                      command: { type: string, description: The command that would open the room. }
                  events:
                    type: array
                    items:
                      type: object
                      properties:
                        step: { type: string, description: What the event is for. }
                        sender: { $ref: "#/components/schemas/UserId" }
                        type: { type: string }
                        state_key: { type: [string, "null"] }
                        membership: { type: [string, "null"] }
                        heir: { $ref: "#/components/schemas/UserId" }
                  warnings: { $ref: "#/components/schemas/Strings" }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/rooms/refound:
    get:
      operationId: roomsToRefound
      summary: List the rooms that `lethe refound --all` would take
      responses:
        "200":
          description: Closed rooms that only a successor can cure, and rooms whose refounding is unfinished.
          content:
            application/json:
              schema:
                type: object
                properties:
                  rooms: { $ref: "#/components/schemas/Strings" }
                  skipped:
                    type: array
                    items:
                      type: object
                      properties:
                        room_id: { $ref: "#/components/schemas/RoomId" }
                        reason: { enum: [direct_chat, can_be_unpinned, no_local_member, run_elsewhere, unreadable] }
        default: { $ref: "#/components/responses/Error" }
    post:
      operationId: refound
      summary: Replace a room with a successor that names no erased user
      description: Answers 409 `M_BAD_STATE` without an admin token. A repeat goes on with the same successor.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [room_id]
              additionalProperties: false
              properties:
                room_id: { type: string, description: A room ID or a local alias. }
                founder: { $ref: "#/components/schemas/UserId" }
                room_version: { type: string }
                dry_run: { type: boolean, default: false }
      responses:
        "200":
          description: The successor.
          content:
            application/json:
              schema:
                type: object
                properties:
                  room_id: { $ref: "#/components/schemas/RoomId" }
                  successor: { type: [string, "null"], description: Null in a dry run if there is none yet. }
                  founder: { type: [string, "null"], description: Null if the room had been replaced already. }
                  moved: { type: integer, description: Local members who were joined to the successor. }
                  invited: { type: integer, description: All invitations. }
                  to_accept: { type: integer, description: The invitations that a user has to accept. }
                  aliases: { $ref: "#/components/schemas/Strings" }
                  scrubbed: { $ref: "#/components/schemas/Strings" }
                  updated_rooms: { $ref: "#/components/schemas/Strings" }
                  stale_rooms: { $ref: "#/components/schemas/Strings" }
                  announcement:
                    type: [object, "null"]
                    description: How the old room was told.
                    properties:
                      by: { enum: [tombstone, message] }
                      sender: { $ref: "#/components/schemas/UserId" }
                  left_out: { $ref: "#/components/schemas/Strings" }
                  warnings: { $ref: "#/components/schemas/Strings" }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/probe:
    post:
      operationId: probe
      summary: Ask about a user's rooms as a stranger would, and search the answers
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [user_id]
              additionalProperties: false
              properties:
                user_id: { $ref: "#/components/schemas/UserId" }
                rooms:
                  type: array
                  items: { type: string }
                  description: Rooms to probe besides those that Lethe knows of, by ID or alias.
                all_rooms: { type: boolean, default: false, description: Probe every room of the homeserver. }
                max_events: { type: integer, minimum: 1, default: 10000 }
      responses:
        "200":
          description: What `lethe probe --json` prints.
          content:
            application/json:
              schema:
                type: object
                properties:
                  outcome: { type: string }
                  mode: { $ref: "#/components/schemas/Mode" }
                  rooms_listed: { type: boolean }
                  rooms: { type: array, items: { type: object } }
        default: { $ref: "#/components/responses/Error" }

  /_lethe/v1/receipt:
    post:
      operationId: receipt
      summary: Issue a signed statement of what was done and what remains
      requestBody: { $ref: "#/components/requestBodies/OneUser" }
      responses:
        "200":
          description: What `lethe receipt` prints.
          content:
            application/json:
              schema:
                type: object
                required: [type, server_name, issued_at, subject, erasure, steps, remaining, audit_log, signatures]
                properties:
                  type: { const: lethe.receipt }
        default: { $ref: "#/components/responses/Error" }

components:
  securitySchemes:
    token: { type: http, scheme: bearer }

  requestBodies:
    OneUser:
      required: true
      content:
        application/json:
          schema:
            type: object
            required: [user_id]
            additionalProperties: false
            properties:
              user_id: { $ref: "#/components/schemas/UserId" }

  responses:
    Erasure:
      description: The erasure as it now stands.
      content:
        application/json:
          schema:
            allOf:
              - $ref: "#/components/schemas/Erasure"
              - properties: { admin_token_problem: { type: [string, "null"] } }
    Error:
      description: |
        400 `M_NOT_JSON` or `M_BAD_JSON`; 401 `M_MISSING_TOKEN` or `M_UNKNOWN_TOKEN`; 404 `M_NOT_FOUND` or
        `M_UNRECOGNIZED`; 409 `M_BAD_STATE`; 413 `M_TOO_LARGE` above 8 MiB; `M_UNKNOWN` with 500 if the store
        failed, and with 502 if the homeserver did.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }

  schemas:
    UserId: { type: string, examples: ["@alice:example.org"] }
    RoomId: { type: string, examples: ["!room:example.org"] }
    Batch: { type: array, minItems: 1, maxItems: 1000, items: { $ref: "#/components/schemas/UserId" } }
    Strings: { type: array, items: { type: string } }
    Time: { type: [string, "null"], format: date-time }
    Mode: { enum: [enforce, observe] }
    Policy: { enum: [refuse, redact, defer] }
    State: { enum: [shielded, grace, running, manual, complete, lifted] }
    PinReasons:
      type: array
      items: { enum: [still_joined, founder, power_levels, join_rules, other_member, policy_server, unknown_version] }
    Error:
      type: object
      required: [errcode, error]
      properties:
        errcode: { type: string }
        error: { type: string }
    ErasureSummary:
      type: object
      properties:
        user_id: { type: [string, "null"], description: Null in a listing once Lethe has dropped it. }
        user_hash: { type: string, description: The keyed hash by which the store and the audit log know the user. }
        state: { $ref: "#/components/schemas/State" }
        source: { enum: [operator, client, poll, notice] }
        requested_at: { $ref: "#/components/schemas/Time" }
        cut_off: { $ref: "#/components/schemas/Time", description: Null while the erasure has only been observed. }
        due_at: { $ref: "#/components/schemas/Time", description: When the irreversible steps begin. }
        finished_at: { $ref: "#/components/schemas/Time" }
        steps:
          type: array
          items:
            type: object
            properties:
              name: { type: string }
              title: { type: string }
              state: { enum: [pending, waiting, failed, done, skipped, manual] }
              detail: { type: [string, "null"] }
              updated_at: { $ref: "#/components/schemas/Time" }
    Erasure:
      allOf:
        - $ref: "#/components/schemas/ErasureSummary"
        - type: object
          properties:
            shielded: { type: boolean, description: False in observe mode and once lifted. }
            rooms: { type: integer, description: How many rooms the user was found in. }
            pinned_rooms:
              type: array
              items:
                type: object
                properties:
                  room_id: { $ref: "#/components/schemas/RoomId" }
                  reasons: { $ref: "#/components/schemas/PinReasons" }
                  policy: { $ref: "#/components/schemas/Policy" }
            closed_rooms: { type: array, items: { $ref: "#/components/schemas/RoomCondition" } }
            rooms_left: { type: integer, description: In how many rooms cancelling would give something back. }
            rejoins:
              description: The rooms that the user was joined to after the homeserver had erased them.
              type: array
              items:
                $ref: "#/components/schemas/NamedRoom"
                properties: { times: { type: integer }, still_joined: { type: boolean } }
            notes: { $ref: "#/components/schemas/Strings" }
    Restored:
      type: [object, "null"]
      description: Null if the erasure is still in force.
      properties:
        unlocked: { type: boolean }
        lock_problem: { type: [string, "null"] }
        rooms:
          type: array
          items:
            $ref: "#/components/schemas/NamedRoom"
            properties: { problems: { $ref: "#/components/schemas/Strings" }, unfinished: { type: boolean } }
    NamedRoom:
      type: object
      properties:
        room_id: { $ref: "#/components/schemas/RoomId" }
        name: { type: [string, "null"] }
        alias: { type: [string, "null"] }
    RoomKind:
      description: An `abandoned` room has no local member who is not erased.
      enum: [room, direct, replaced, abandoned, unknown_version]
    RoomCondition:
      $ref: "#/components/schemas/NamedRoom"
      properties:
        kind: { $ref: "#/components/schemas/RoomKind" }
        reasons: { $ref: "#/components/schemas/PinReasons" }
        policy: { $ref: "#/components/schemas/Policy" }
        obstacle: { type: [string, "null"], description: Why `lethe unpin` alone would not open it. }
        command: { type: [string, "null"], description: The command that opens it. }
    Room:
      $ref: "#/components/schemas/RoomCondition"
      properties:
        status: { enum: [protected, pinned, unknown_version] }
        policy_overridden: { type: boolean }
        erased_users: { type: integer }
        stranded: { type: integer }
        exposures: { type: integer }
        unacknowledged_servers: { $ref: "#/components/schemas/Strings" }
