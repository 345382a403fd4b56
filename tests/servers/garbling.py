"""A server whose transfers fail their check. It adds a letter to the file `tries` for each link that it spoils."""

from servers import faulty

from tpaillier.core.link import Link


def run(switches, *arguments):
    """Call this in a new process."""

    def send(link, kind, data, real=Link.send):
        if kind == "ot.tags":
            with (switches / "tries").open("a") as tries:
                tries.write("x")
            data = bytes(len(data))
        real(link, kind, data)

    Link.send = send
    faulty.run(switches, *arguments)
