from setuptools import find_packages, setup

setup(
    name="twipr_driver",
    version="0.2.0",
    packages=find_packages(exclude=["test"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/twipr_driver"]),
        ("share/twipr_driver", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={
        "console_scripts": [
            "driver = twipr_driver.node:main",
            "outputs = twipr_driver.outputs_node:main",
        ]
    },
)
