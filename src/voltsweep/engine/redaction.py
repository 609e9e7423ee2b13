"""Keep passwords and tokens out of logs, tags and messages."""

import os
import re
from urllib.parse import unquote

_CREDENTIALS = re.compile(r"(?<=://)[^/\s]+(?=@)")
_QUERY_SECRET = re.compile(r"((?:password|passwd|token|secret|key)=)[^&\s'\"]+", re.IGNORECASE)
_SECRET_VARIABLE = re.compile(r"(PASSWORD|TOKEN|SECRET|SECRET_ACCESS_KEY)$")
_SHORTEST_SECRET = 4
HIDDEN = "***"


def public_address(address: str) -> str:
    """The address without a user, a password or a query."""
    scheme, separator, rest = address.partition("://")
    return scheme + separator + rest.rpartition("@")[2].partition("?")[0]


def redact(text: str, address: str | None = None) -> str:
    """Hide credentials in any address, the password of this one wherever it stands, and the environment's secrets."""
    secrets = [value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)]
    if address:
        password = address.partition("://")[2].rpartition("@")[0].partition(":")[2]
        secrets += [password, unquote(password)]
    for secret in secrets:
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, HIDDEN)
    return _QUERY_SECRET.sub(rf"\1{HIDDEN}", _CREDENTIALS.sub(HIDDEN, text))
