"""Who may use a mounted card: policies, app identity, the gate and the launcher."""
