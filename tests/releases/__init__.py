"""What each release computed and wrote, held against today's code through the public API alone.

| Module | Job |
|---|---|
| `fixtures`, `files` | Where a release's numbers and files lie, and how they are opened |
| `inputs`, `plugin` | The simulated data, models and contracts that the releases were given |
| `cases_0_1`, `cases_0_2`, `objects_0_2` | What each release was asked, and the objects that it wrote |
| `readings` | What is read of each kind of result, and under which rule |
| `tolerances` | The rules |
| `corrections` | The released numbers that were wrong, and why |
| `compare` | Today's numbers against the released ones. As a command, it lists those that moved |
| `record` | Writes a release's fixtures, once, from that release's build |
"""
