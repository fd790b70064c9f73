"""Questions to a Prefect server that a test started."""

import base64

import httpx


def ask(server, route, secret=None, **query):
    token = base64.b64encode((secret or server.secret).encode()).decode()
    headers = {"Authorization": f"Basic {token}"}
    return httpx.post(f"{server.url}/{route}", json=query, headers=headers, timeout=60)
