"""How often each controller falls as more packets are lost. Writes falls.png."""

import twipr

results = twipr.bench(
    controller=["paper", "observer"],
    channel=[f"loss:{loss}" for loss in (0, 0.1, 0.3, 0.5, 0.7)],
    duration=20,
    trials=5,
)
print(results.to_pandas().pivot(index="channel", columns="controller", values="falls"))
results.figure().savefig("falls.png")
