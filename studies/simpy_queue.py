"""An ordinary SimPy model, with only its random draws changed: does a buffer overflow among the first arrivals?"""

import simpy
from scipy import stats

import adaptis as ais


def longest_queue(path, arrivals):
    env = simpy.Environment()
    server = simpy.Resource(env)
    lengths = [0]

    def customer():
        with server.request() as turn:
            lengths.append(len(server.queue))
            yield turn
            yield env.timeout(path.draw("service"))  # was random.expovariate(1.0)

    def source():
        env.process(customer())
        for _ in range(arrivals - 1):
            yield env.timeout(path.draw("gap"))  # was random.expovariate(rate)
            env.process(customer())
        yield env.timeout(0)  # so that the last customer joins the queue

    env.run(env.process(source()))
    return max(lengths)


def study(arrivals: int = 10, rate: float = 0.2) -> ais.Study:
    inputs = {"gap": stats.expon(scale=1 / rate), "service": stats.expon()}
    model = ais.PathModel(longest_queue, inputs, args=(arrivals,), compile=False)
    # A buffer of arrivals − 2 overflows only if the first service outlasts every gap.
    return ais.Study(model.above(arrivals - 2), {"automatic": None}, exact=(rate / (1 + rate)) ** (arrivals - 1))
