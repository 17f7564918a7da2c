"""Generate the files in docs/examples, and with --picture the pictures of them. All the data is made up."""

import argparse
import csv
import itertools
import random
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"

# x, y, spread in x, spread in y, houses
VILLAGES = [
    (150, 520, 50, 45, 70),
    (330, 590, 45, 30, 45),
    (290, 330, 70, 55, 90),
    (110, 140, 40, 45, 40),
    (560, 470, 55, 70, 80),
    (520, 130, 80, 40, 70),
    (830, 560, 60, 40, 55),
    (810, 270, 50, 70, 80),
]
FARMS = 70
# latitude, longitude, spread in degrees, shops
REGIONS = [
    (52.4, 5.2, 0.7, 24),
    (48.7, 2.6, 0.9, 28),
    (50.3, 8.4, 0.8, 22),
    (45.9, 9.6, 0.7, 22),
    (52.1, 12.9, 0.8, 24),
]
# name, latitude, longitude, the orders that it can take
WAREHOUSES = [("Utrecht", 52.0907, 5.1214, 2500), ("Créteil", 48.7904, 2.4556, 4500)]
# age, visits a year, euros a visit, customers
SEGMENTS = [(26, 38, 22, 70), (41, 22, 115, 60), (66, 45, 40, 50), (50, 7, 45, 60)]
STEMS = ["Alder", "Birch", "Cedar", "Elm", "Fern", "Hazel", "Larch", "Maple", "Oak", "Reed", "Rowan", "Yew"]
PLACES = ["Bridge", "Cross", "Field", "Gate", "Green", "Hill", "Market", "Mill", "Quay", "Square"]
PICTURES = {
    "example.png": ("villages.tsp", "-k 14"),
    "depots.png": ("shops.csv", "--latlon lat,lon --id shop --load orders --max-load 2400 -k 8"),
}


def bell(rng: random.Random) -> float:
    """Nearly normal. Of the generator's methods, only random() gives the same numbers in every Python."""
    return 2 * (rng.random() + rng.random() + rng.random() - 1.5)


def write_villages(path: Path) -> None:
    rng = random.Random(1)
    points = [(x + dx * bell(rng), y + dy * bell(rng)) for x, y, dx, dy, n in VILLAGES for _ in range(n)]
    points += [(950 * rng.random(), 680 * rng.random()) for _ in range(FARMS)]
    lines = [
        "NAME : villages",
        "COMMENT : made-up houses, from scripts/make_examples.py",
        "TYPE : TSP",
        f"DIMENSION : {len(points)}",
        "EDGE_WEIGHT_TYPE : EUC_2D",
        "NODE_COORD_SECTION",
        *(f"{node} {x:.1f} {y:.1f}" for node, (x, y) in enumerate(points, 1)),
        "EOF",
    ]
    path.write_text("\n".join(lines) + "\n", newline="\n")


def write_shops(path: Path) -> None:
    rng = random.Random(2)
    names = sorted(map(" ".join, itertools.product(STEMS, PLACES)), key=lambda _: rng.random())
    rows = [
        [
            names.pop(),
            f"{lat + spread * bell(rng):.4f}",
            f"{lon + 1.5 * spread * bell(rng):.4f}",
            round(20 + 400 * rng.random() ** 3),
        ]
        for lat, lon, spread, shops in REGIONS
        for _ in range(shops)
    ]
    with open(path, "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([["shop", "lat", "lon", "orders"], *sorted(rows)])


def write_workbooks(folder: Path) -> None:
    """The shops again, and the warehouses, as a planner has them."""
    from openpyxl import Workbook

    with open(folder / "shops.csv", newline="") as file:
        _, *shops = csv.reader(file)
    tables = {
        "shops": [
            ("Shop", "Latitude", "Longitude", "Orders"),
            *((s, *map(float, rest)) for s, *rest in shops),
        ],
        "warehouses": [("Name", "Latitude", "Longitude", "Capacity"), *WAREHOUSES],
    }
    for name, rows in tables.items():
        book = Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / f"{name}.xlsx")


def write_customers(path: Path) -> None:
    rng = random.Random(3)
    rows = [
        [round(age + 4 * bell(rng)), round(visits + 3 * bell(rng) + 2), f"{basket * (1 + bell(rng) / 7):.2f}"]
        for age, visits, basket, customers in SEGMENTS
        for _ in range(customers)
    ]
    rows = [[f"C{number:04}", *row] for number, row in enumerate(sorted(rows, key=lambda _: rng.random()), 1)]
    with open(path, "w", newline="") as file:
        header = ["customer", "age", "visits", "basket"]
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DOCS / "examples")
    parser.add_argument("--picture", action="store_true", help="also solve, and draw into docs/images")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    write_villages(arguments.folder / "villages.tsp")
    write_shops(arguments.folder / "shops.csv")
    write_workbooks(arguments.folder)
    write_customers(arguments.folder / "customers.csv")
    if not arguments.picture:
        return 0

    from mssc_dist.cli import main as mssc

    for picture, (file, options) in PICTURES.items():
        plot = ["--plot", str(DOCS / "images" / picture)]
        if code := mssc(["solve", str(arguments.folder / file), *options.split(), *plot]):
            return code
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
