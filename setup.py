"""Ships jobs/ and config/ inside the package, which setup.cfg alone cannot say."""

from setuptools import find_packages, setup

TEMPLATES = {f"dibc_mpi.templates.{folder}": folder for folder in ("jobs", "config")}

setup(
    packages=[*find_packages(include=["dibc_mpi*"]), *TEMPLATES],
    package_dir={"dibc_mpi": "dibc_mpi", **TEMPLATES},
    package_data={
        "dibc_mpi": ["py.typed"],
        "dibc_mpi.report": ["assets/*"],
        **{name: ["*"] for name in TEMPLATES},
    },
)
