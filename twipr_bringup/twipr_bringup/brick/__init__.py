"""The tools for a real brick: copying the agent to it, pairing with it, and checking it."""
