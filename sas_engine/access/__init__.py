"""Who may use a mounted card: policies, app identity, the gate and the launcher.

What a policy approves: `policy` (with `policy_toml` and `store`), `whitelist` and `rules`. `programs`,
`wrappers`, `desktop` and `checksums` turn what an administrator names into apps, known by `digests`.

Starting and recognising apps: `launcher` forks a `reaper`, which uses `pinning`, `environment` and
`sealing`; `gate` judges each request by `processes`. `channel`, `reception` and `kernel` lie beneath them.
"""
