"""Who may change a host through its API."""

import hmac
import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field

from overlayd.config.address import Endpoint, parse_endpoint
from overlayd.runtime.api_error import forbidden, unauthorized

# Browsers add these, and a page can neither remove nor forge them.
_BROWSER_HEADERS = ("Origin", "Sec-Fetch-Site")
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")


def bearer_in(headers: Mapping[str, str]) -> str | None:
    scheme, _, given = headers.get("Authorization", "").partition(" ")
    return given.strip() if scheme.lower() == "bearer" else None


@dataclass
class Authorization:
    # A reload replaces it.
    token: str | None = field(repr=False)
    # The host part of the `http` key.
    own_name: str

    def check(self, peer: str | None, headers: Mapping[str, str]) -> None:
        """Raises a `RequestError` unless such a request may change something."""
        if any(name in headers for name in _BROWSER_HEADERS):
            raise forbidden("a web page cannot change this host")
        doubt = self._why_not_local(peer, headers)
        if doubt is None:
            return
        if self.token is None:
            raise forbidden(f"{doubt} needs a token, and this host has no `token_file`")
        if (given := bearer_in(headers)) is None:
            raise unauthorized(f"{doubt} needs the token in this host's `token_file`")
        if not hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            raise unauthorized("the token is not the one in this host's `token_file`")

    def is_local(self, peer: str | None, headers: Mapping[str, str]) -> bool:
        return self._why_not_local(peer, headers) is None

    def _why_not_local(self, peer: str | None, headers: Mapping[str, str]) -> str | None:
        if peer is None or not Endpoint(peer, 0).is_loopback:
            return "a request from beyond loopback"
        if any(name in headers for name in _PROXY_HEADERS):
            return "a request through a proxy"
        if not self._is_own(headers.get("Host", "localhost")):
            return "a request to another name than localhost"
        return None

    def _is_own(self, host_header: str) -> bool:
        """Anyone can point a name of theirs at loopback (DNS rebinding), but not an IP address."""
        try:
            named = parse_endpoint(host_header, 0)
            if not named.is_loopback and named.host != self.own_name:
                ipaddress.ip_address(named.host)
        except ValueError:
            return False
        return True
