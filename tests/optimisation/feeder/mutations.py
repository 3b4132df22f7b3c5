"""Seeded damage to a feeder's text."""

from random import Random

from phaseledger.optimisation.feeder.engine import vocabulary

VALUES = (
    *("0", "-1", "1", "2", "3", "4", "7", "24", "1e9", "1e-30", "1e400", "nan", "x", "none", "yes"),
    *("no", "[]", "[0]", "[1,2,3,4,5,6,7,8,9]", "(1,0,/)", "(+)", "[1|2,3]", "a.9", "a.1.1"),
    *("a.-1", "b.99999999999", ".", "d", "w", "g", "s", "c", "e", "r", "k", "[w]", "line.bc"),
    *("load.c", "delta", "é", "@v", "(file=x)", "\"'", "99999999999"),
)
MARKS = "=~!/*()[]{}\"',.@| \t\n\\"


def mutated(text, seed):
    random, lines = Random(seed), text.splitlines()
    for _ in range(random.randint(1, 2)):
        at = random.randrange(len(lines))
        line, how = lines[at], random.random()
        words = line.split() or [""]
        kind = words[1].partition(".")[0].lower() if len(words) > 1 else ""
        if how < 0.5 and kind in vocabulary().properties:
            word = f"{random.choice(vocabulary().properties[kind])}={random.choice(VALUES)}"
            words.insert(random.randint(2, len(words)), word)
        elif how < 0.7:
            spot = random.randrange(len(words))
            words[spot] = f"{words[spot].partition('=')[0]}={random.choice(VALUES)}"
        elif how < 0.8:
            del words[random.randrange(len(words))]
        elif how < 0.85:
            words = random.choice(lines).split()
        elif how < 0.9:
            words = [random.choice(vocabulary().commands), random.choice(VALUES), "1"]
        else:
            spot = random.randint(0, len(line))
            words = [line[:spot] + random.choice(MARKS) + line[spot:]]
        lines[at] = " ".join(words)
    return "\n".join(lines)
