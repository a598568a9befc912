from setuptools import find_packages, setup

setup(
    name="twipr_lab",
    version="0.2.0",
    packages=find_packages(exclude=["test"]),
    package_data={
        "": ["*.css", "*.html", "*.js", "msg/*.msg", "exercises/*", "*.yaml", "py.typed"]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/twipr_lab"]),
        ("share/twipr_lab", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
)
