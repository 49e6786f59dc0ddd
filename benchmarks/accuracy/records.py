"""The default model against published held-out scores."""

import dhp_jax as dhp
from benchmarks.measure import data_file, verdict

RECORDS = [
    ("dengue_singapore", "2018-01-07", -1315.9, "GP-DHP"),
    ("cryptosporidiosis_2001_2019", "2015-01-05", -947.3, "GP-DHP"),
    ("nyc_shootings", "2023-01-01", -1965.7, "GP-DHP"),
    ("nyc_shootings_covariates", "2023-01-01", -1949.3, "GP-DHP"),
    ("ecoli", "2010-04-12", -580.0, "R"),
    ("campy", 105, -110.4, "R"),
    ("meningococcus", 234, -200.4, "R"),
]


def held_out():
    rows = []
    for name, test_from, record, holder in RECORDS:
        data = dhp.read(data_file(f"counts/{name}.csv"))
        first = data.split_index(test_from)
        score = dhp.fit(data[:first]).score(data[first:]).total
        goal, slack = ("within 1 nat", 1) if holder == "R" else ("beat it", 0)
        rows.append(
            {
                "series": name,
                "test from": test_from,
                "score": f"{score:.1f}",
                "record": f"{record} ({holder})",
                "difference": f"{score - record:+.1f}",
                "target": f"{goal}: {verdict(score > record - slack)}",
            }
        )
    return rows


MEASUREMENTS = [held_out]
