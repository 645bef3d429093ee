"""Mesh the .geo files in meshes/ with Gmsh (pip install gmsh).

python scripts/make_meshes.py                                            the shipped meshes
python scripts/make_meshes.py heatsink --size 0.00036 --out fine         a finer one
"""

import argparse
from pathlib import Path

import gmsh

MESHES = Path(__file__).resolve().parents[1] / "meshes"


def make(geometry: Path, target: Path, size: float | None) -> int:
    """Write the mesh of `geometry` and return its number of nodes."""
    gmsh.initialize(readConfigFiles=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 2)
        if size is not None:
            gmsh.parser.setNumber("size", [size])
        gmsh.merge(str(geometry))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        gmsh.write(str(target))
        return len(gmsh.model.mesh.getNodes()[0])
    finally:
        gmsh.finalize()


def main() -> None:
    names = sorted(path.stem for path in MESHES.glob("*.geo"))
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name", nargs="?", choices=names, help="default: all")
    parser.add_argument("--size", type=float, help="the cells' edge length; default: that of the .geo file")
    parser.add_argument("--out", type=Path, help="the folder to write to; default: meshes/")
    arguments = parser.parse_args()
    if arguments.size is not None and not (arguments.size > 0 and arguments.name and arguments.out):
        parser.error(
            "--size takes a positive number, and needs a name and --out so that the shipped meshes stay"
        )
    folder = arguments.out or MESHES
    folder.mkdir(parents=True, exist_ok=True)
    for name in [arguments.name] if arguments.name else names:
        target = folder / f"{name}.msh"
        print(f"{target}: {make(MESHES / f'{name}.geo', target, arguments.size):,} nodes")


if __name__ == "__main__":
    main()
