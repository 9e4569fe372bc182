from polhode import Monitor


class Keeper(Monitor):
    """Keeps every snapshot, and resumes from `start` if there is one."""

    def __init__(self, start=None):
        self.start, self.kept = start, []

    def resume(self):
        return self.start

    def report(self, fraction_done, snapshot=None):
        if snapshot:
            self.kept.append(snapshot())
