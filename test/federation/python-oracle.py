"""Answers python-oracle.test.js with Synapse's own functions: a JSON list of cases in, a JSON list of answers out."""

import hashlib
import json
import logging
import sys
from types import SimpleNamespace

from canonicaljson import encode_canonical_json
from signedjson.key import decode_signing_key_base64
from unpaddedbase64 import encode_base64

from synapse.api.errors import SynapseError
from synapse.api.room_versions import RoomVersion, RoomVersions
from synapse.crypto import event_signing
from synapse.events import make_event_from_dict
from synapse.federation.transport.server._base import _parse_auth_header
from synapse.storage.controllers.state import server_acl_evaluator_from_event
from synapse.synapse_rust.events import redact_event_dict

# Some versions are offered only when a setting asks for them.
DEFINED = (getattr(RoomVersions, name) for name in dir(RoomVersions))
VERSIONS = {version.identifier: version for version in DEFINED if isinstance(version, RoomVersion)}


def canonical(text):
    return encode_canonical_json(json.loads(text)).decode()


def event(case):
    version = VERSIONS[case["version"]]
    fields = json.loads(case["text"])
    key = decode_signing_key_base64("ed25519", "test", case["seed"])
    event_signing.add_hashes_and_signatures(version, fields, "a.example", key)
    parsed = make_event_from_dict(fields, version)
    redacted = redact_event_dict(version, fields)
    redacted.pop("unsigned", None)
    return {
        "signed": encode_canonical_json(fields).decode(),
        "redacted": encode_canonical_json(redacted).decode(),
        "referenceHash": encode_base64(event_signing.compute_event_reference_hash(parsed, hashlib.sha256)[1]),
        "id": parsed.event_id,
        "roomId": parsed.room_id,
    }


def authorization(header):
    try:
        return _parse_auth_header(header.encode())
    except SynapseError:
        return None


def acl(case):
    evaluator = server_acl_evaluator_from_event(SimpleNamespace(content=case["content"]))
    return evaluator.server_matches_acl_event(case["host"])


def versions(_):
    return sorted(VERSIONS)


logging.disable()
answer = {"canonical": canonical, "event": event, "authorization": authorization, "acl": acl, "versions": versions}[
    sys.argv[1]
]
json.dump([answer(case) for case in json.loads(sys.stdin.buffer.read())], sys.stdout)
