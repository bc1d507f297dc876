"""Small countries for tests."""

import epiloom

THREE = """key,name,0-4,5-14,15-34,35-59,60-79,80+
01,City,25000,45000,150000,170000,80000,30000
02,Suburb,6000,12000,25000,45000,22000,10000
03,Village,1000,2500,5000,9000,6000,2500
"""
COMMUTERS = "home,work,commuters\n02,01,30000\n01,02,9000\n03,01,2500\n03,02,1500\n"


def three_regions(folder, changes=None, regions=THREE, commuters=COMMUTERS):
    """A city, its suburb and a village for 30 days. One of them starts red."""
    (folder / "regions.csv").write_text(regions, encoding="utf-8")
    (folder / "commuters.csv").write_text(commuters, encoding="utf-8")
    (folder / "study.toml").write_text(
        "format = 1\nstart = 2021-04-15\ndays = 30\nreplicates = 2\n[commuting]\n"
        'regions = "regions.csv"\ncommuters = "commuters.csv"\nred_share = 0.34\n'
    )
    return epiloom.Study.load(folder / "study.toml").with_settings(changes or {})


def by_region(daily, column):
    """A column of one run, with a row for each date and a column for each region."""
    return daily[daily.region != "all"].pivot(index="date", columns="region", values=column)
