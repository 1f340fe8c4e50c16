written_at: 2026-12-24T10:23:11.737Z
server_name: home.test:8448
users:
  admin: "@admin:home.test:8448"
  alice: "@alice:home.test:8448"
  bob: "@bob:home.test:8448"
  dora: "@dora:home.test:8448"
  erin: "@erin:home.test:8448"
  heidi: "@heidi:home.test:8448"
  mona: "@mona:home.test:8448"
  polly: "@polly:home.test:8448"
  uma: "@uma:home.test:8448"
  wendy: "@wendy:home.test:8448"
  gus: "@gus:friend.test:8448"
rooms:
  v12: "!33ArkFq_tYv_Flg3ZebEVbLToL-6pETzlYb28QItNKQ"
  v10: "!MKZaoEZWXkinSTpIgt:home.test:8448"
  v2: "!dvEqKGXIcqNXQFiZNN:home.test:8448"
  visited: "!visited:home.test:8448"
  pinned: "!pinned:home.test:8448"
  replaced: "!replaced:home.test:8448"
strangers:
  - stranger.test:8448
  - early.test:8448
friend: friend.test:8448
traces:
  - Alice Liddell
  - The shed code is under the blue pot
  - Alice's planting plan
  - alice
  - mxc://home.test:8448/uIjboArfslKnnqaTkCZvpabe
  - I live at 7 Mill Lane
  - My knee surgery is on Friday
  - Ring me on 01632 960001
keys:
  home.test:8448: ed25519 tf916f4 uNoFqNeyMOX9pafUfkKbz3Y3bJwFnrveWlnS7M5ZNlE
  friend.test:8448: ed25519 tb3c67d /RhxRs0PiyREmJoAE6KrJGYiLOn4nQlbmlB7cx9NUEM
  early.test:8448: ed25519 demo FIXHdDshDd6/7wdT3/Kn4ap27K2fq12anSYRVxBBcEI
  stranger.test:8448: ed25519 demo 8yUKXeEXngveEe/h2PUxnf0g5ZlamkNEbXvPcvNeSu8
accounts:
  - name: "@admin:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
  - name: "@alice:home.test:8448"
    deactivated: false
    erased: false
    uploads:
      - alicePhoto
  - name: "@bob:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
  - name: "@dora:home.test:8448"
    deactivated: true
    erased: true
    uploads: []
  - name: "@erin:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
  - name: "@heidi:home.test:8448"
    deactivated: true
    erased: true
    uploads: []
  - name: "@mona:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
  - name: "@polly:home.test:8448"
    deactivated: true
    erased: true
    uploads: []
  - name: "@uma:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
  - name: "@wendy:home.test:8448"
    deactivated: false
    erased: false
    uploads: []
auditKey: 9PXtwidl63Z+vkxIrCtIte3/5kWFrsQE2u2XQi7HFck
consentLink: /_lethe/client/v1/consent/notice?link=CkHXadeWdVHCtoKn0jdqDSfEhaOGGudLKLgBHQf8K1ydTMOB0sd5Zst40sXSDjFGWDObggxL_h0Ysiap
said:
  erasures:
    alice:
      user_id: "@alice:home.test:8448"
      user_hash: 0a9a897bcdc3dd942f469b91a966f31ddd56d93b71f422baae24dae6c170813a
      state: grace
      source: operator
      requested_at: 2026-12-24T10:22:28.036Z
      cut_off: 2026-12-24T10:22:28.036Z
      due_at: 2027-01-23T10:22:28.036Z
      finished_at: null
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 4 rooms
          updated_at: 2026-12-24T10:22:28.240Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: done
          detail: 1 upload
          updated_at: 2026-12-24T10:22:28.249Z
        - name: deactivate
          title: Deactivate and erase the account
          state: pending
          detail: null
          updated_at: null
        - name: leave
          title: Confirm that the user has left every room
          state: pending
          detail: null
          updated_at: null
        - name: unbind
          title: Confirm that no email address or phone number is left
          state: pending
          detail: null
          updated_at: null
        - name: uploads
          title: Delete the user's uploads
          state: pending
          detail: null
          updated_at: null
        - name: notices
          title: Queue erasure notices for the servers and bridges that know the user
          state: pending
          detail: null
          updated_at: null
        - name: records
          title: Delete the user's consent record and export files
          state: pending
          detail: null
          updated_at: null
        - name: purge
          title: Purge the rooms that no other local user was ever in
          state: pending
          detail: null
          updated_at: null
        - name: forget
          title: Drop the user's ID from Lethe's files
          state: pending
          detail: null
          updated_at: null
      shielded: true
      rooms: 4
      pinned_rooms:
        - room_id: "!pinned:home.test:8448"
          reasons:
            - power_levels
          policy: redact
      notes: []
    dora:
      user_id: "@dora:home.test:8448"
      user_hash: 53afbc9f47e00eb63f954882816d74d1c6711049fe65ad907a21805ec05b3ece
      state: complete
      source: operator
      requested_at: 2026-12-24T10:22:29.692Z
      cut_off: 2026-12-24T10:22:29.692Z
      due_at: 2026-12-24T10:22:29.692Z
      finished_at: 2026-12-24T10:22:29.882Z
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 1 room
          updated_at: 2026-12-24T10:22:29.722Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: done
          detail: 1 upload
          updated_at: 2026-12-24T10:22:29.728Z
        - name: deactivate
          title: Deactivate and erase the account
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:29.768Z
        - name: leave
          title: Confirm that the user has left every room
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:29.794Z
        - name: unbind
          title: Confirm that no email address or phone number is left
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:29.805Z
        - name: uploads
          title: Delete the user's uploads
          state: done
          detail: 1 deleted, none left
          updated_at: 2026-12-24T10:22:29.835Z
        - name: notices
          title: Queue erasure notices for the servers and bridges that know the user
          state: done
          detail: 2 notices queued
          updated_at: 2026-12-24T10:22:29.844Z
        - name: records
          title: Delete the user's consent record and export files
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:29.858Z
        - name: purge
          title: Purge the rooms that no other local user was ever in
          state: done
          detail: 0 rooms purged, 1 kept
          updated_at: 2026-12-24T10:22:29.874Z
        - name: forget
          title: Drop the user's ID from Lethe's files
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:29.882Z
      shielded: true
      rooms: 1
      pinned_rooms: []
      notes:
        - "Erasure notice acknowledged by: appservice/slack"
        - Erasure notice pending for appservice/irc. It answered 503 M_UNKNOWN. Lethe tries until 2026-12-31T10:22:29.844Z
        - The ID is kept, encrypted, for 1 pending notice
    erin:
      user_id: "@erin:home.test:8448"
      user_hash: 22a66b84de2d057d859a7c2d40d91fcc1505368fa5db7d27328e605eade8627d
      state: lifted
      source: operator
      requested_at: 2026-12-24T10:22:28.045Z
      cut_off: 2026-12-24T10:22:28.045Z
      due_at: null
      finished_at: 2026-12-24T10:22:34.768Z
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 1 room
          updated_at: 2026-12-24T10:22:28.130Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: done
          detail: 0 uploads
          updated_at: 2026-12-24T10:22:28.140Z
      shielded: false
      rooms: 1
      pinned_rooms: []
      notes: []
    gus:
      user_id: "@gus:friend.test:8448"
      user_hash: cfea48623d2cf8ddd40ae930b5a8fc31b8d629949fcb0e3560aa8a621028fdfb
      state: shielded
      source: notice
      requested_at: 2026-12-24T10:22:31.177Z
      cut_off: 2026-12-24T10:22:31.177Z
      due_at: null
      finished_at: null
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 1 room
          updated_at: 2026-12-24T10:22:31.195Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: skipped
          detail: The user's uploads are on their own server
          updated_at: 2026-12-24T10:22:31.197Z
      shielded: true
      rooms: 1
      pinned_rooms: []
      notes: []
    heidi:
      user_id: "@heidi:home.test:8448"
      user_hash: 50fe0f726423b557001bba9439d38b9bede0cdcee42bc11332cd2b3bb88d2adc
      state: running
      source: operator
      requested_at: 2026-12-24T10:22:38.209Z
      cut_off: 2026-12-24T10:22:38.209Z
      due_at: 2026-12-24T10:22:38.209Z
      finished_at: null
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 1 room
          updated_at: 2026-12-24T10:22:38.236Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: done
          detail: 0 uploads
          updated_at: 2026-12-24T10:22:38.240Z
        - name: deactivate
          title: Deactivate and erase the account
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:38.272Z
        - name: leave
          title: Confirm that the user has left every room
          state: waiting
          detail: Still joined to 1 room
          updated_at: 2026-12-24T10:23:04.557Z
        - name: unbind
          title: Confirm that no email address or phone number is left
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:38.320Z
        - name: uploads
          title: Delete the user's uploads
          state: done
          detail: 0 deleted, none left
          updated_at: 2026-12-24T10:22:38.351Z
        - name: notices
          title: Queue erasure notices for the servers and bridges that know the user
          state: done
          detail: 2 notices queued
          updated_at: 2026-12-24T10:22:38.362Z
        - name: records
          title: Delete the user's consent record and export files
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:38.373Z
        - name: purge
          title: Purge the rooms that no other local user was ever in
          state: pending
          detail: null
          updated_at: null
        - name: forget
          title: Drop the user's ID from Lethe's files
          state: pending
          detail: null
          updated_at: null
      shielded: true
      rooms: 1
      pinned_rooms:
        - room_id: "!replaced:home.test:8448"
          reasons:
            - still_joined
          policy: refuse
      notes:
        - "Erasure notice acknowledged by: appservice/slack"
        - Erasure notice pending for appservice/irc. It answered 503 M_UNKNOWN. Lethe tries until 2026-12-31T10:22:38.362Z
        - The ID is kept, encrypted, for 1 pending notice
    mona:
      user_id: "@mona:home.test:8448"
      user_hash: df539a3987e3b24e43676994b9ecf916b633f845ecec49152940fbc646fb9c02
      state: manual
      source: operator
      requested_at: 2026-12-24T10:22:23.320Z
      cut_off: 2026-12-24T10:22:23.320Z
      due_at: 2026-12-24T10:22:23.320Z
      finished_at: 2026-12-24T10:22:23.455Z
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 0 rooms
          updated_at: 2026-12-24T10:22:23.334Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: skipped
          detail: Without an admin token Lethe cannot tell whose a file is
          updated_at: 2026-12-24T10:22:23.340Z
        - name: deactivate
          title: Deactivate and erase the account
          state: manual
          detail: Lethe has no admin token
          updated_at: 2026-12-24T10:22:23.354Z
        - name: leave
          title: Confirm that the user has left every room
          state: manual
          detail: Lethe has no admin token
          updated_at: 2026-12-24T10:22:23.362Z
        - name: unbind
          title: Confirm that no email address or phone number is left
          state: manual
          detail: Lethe has no admin token
          updated_at: 2026-12-24T10:22:23.365Z
        - name: uploads
          title: Delete the user's uploads
          state: manual
          detail: Lethe has no admin token
          updated_at: 2026-12-24T10:22:23.380Z
        - name: notices
          title: Queue erasure notices for the servers and bridges that know the user
          state: done
          detail: 2 notices queued
          updated_at: 2026-12-24T10:22:23.399Z
        - name: records
          title: Delete the user's consent record and export files
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:23.432Z
        - name: purge
          title: Purge the rooms that no other local user was ever in
          state: manual
          detail: Lethe has no admin token
          updated_at: 2026-12-24T10:22:23.443Z
        - name: forget
          title: Drop the user's ID from Lethe's files
          state: done
          detail: null
          updated_at: 2026-12-24T10:22:23.455Z
      shielded: true
      rooms: 0
      pinned_rooms: []
      notes:
        - "Erasure notice acknowledged by: appservice/irc, appservice/slack"
    polly:
      user_id: "@polly:home.test:8448"
      user_hash: c1fefe4ccb35838cbcfc61f72216dbf9ba472da3d19c4df8580fe62c5bf27f07
      state: shielded
      source: poll
      requested_at: 2026-12-24T10:22:30.593Z
      cut_off: 2026-12-24T10:22:30.593Z
      due_at: null
      finished_at: null
      steps:
        - name: settle
          title: Record which servers already know the user
          state: done
          detail: 1 room
          updated_at: 2026-12-24T10:22:31.057Z
        - name: media
          title: Stop serving the user's uploads to other servers
          state: done
          detail: 0 uploads
          updated_at: 2026-12-24T10:22:31.061Z
      shielded: true
      rooms: 1
      pinned_rooms: []
      notes: []
  rooms:
    - room_id: "!33ArkFq_tYv_Flg3ZebEVbLToL-6pETzlYb28QItNKQ"
      status: protected
      reasons: []
      policy: refuse
      policy_overridden: false
      erased_users: 1
      stranded: 1
      exposures: 0
      unacknowledged_servers:
        - friend.test:8448
    - room_id: "!MKZaoEZWXkinSTpIgt:home.test:8448"
      status: protected
      reasons: []
      policy: refuse
      policy_overridden: false
      erased_users: 2
      stranded: 1
      exposures: 0
      unacknowledged_servers:
        - friend.test:8448
    - room_id: "!dvEqKGXIcqNXQFiZNN:home.test:8448"
      status: protected
      reasons: []
      policy: refuse
      policy_overridden: false
      erased_users: 1
      stranded: 0
      exposures: 0
      unacknowledged_servers:
        - friend.test:8448
    - room_id: "!pinned:home.test:8448"
      status: pinned
      reasons:
        - power_levels
      policy: redact
      policy_overridden: true
      erased_users: 1
      stranded: 0
      exposures: 1
      unacknowledged_servers: []
    - room_id: "!replaced:home.test:8448"
      status: pinned
      reasons:
        - still_joined
      policy: refuse
      policy_overridden: false
      erased_users: 1
      stranded: 0
      exposures: 0
      unacknowledged_servers: []
    - room_id: "!visited:home.test:8448"
      status: protected
      reasons: []
      policy: refuse
      policy_overridden: false
      erased_users: 2
      stranded: 0
      exposures: 0
      unacknowledged_servers: []
  consent:
    version: "1.10"
    agreed: 1
    outdated: 0
    withdrawn: 1
