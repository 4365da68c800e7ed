/* The tilted M/M/1 cycles and their untilted denominators, with xoshiro256+ and inversion. */
#include <math.h>
#include <stdint.h>

static uint64_t state[4] = {0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb, 1};

static inline double exponential(void) {
    uint64_t bits = state[0] + state[3], shifted = state[1] << 17;
    state[2] ^= state[0];
    state[3] ^= state[1];
    state[1] ^= state[2];
    state[0] ^= state[3];
    state[2] ^= shifted;
    state[3] = (state[3] << 45) | (state[3] >> 19);
    return -log(((bits >> 11) + 1) * 0x1p-53);
}

double tail(long cycles, double arrival, double service, double level) {
    double total = 0, customers = 0, gap_mean = 1 / arrival, service_mean = 1 / service;
    for (long cycle = 0; cycle < cycles; cycle++) {
        double wait = 0, late = 0;
        do wait += exponential() * gap_mean - exponential() * service_mean;
        while (wait > 0 && wait <= level);
        if (wait > 0) {
            double weight = exp((arrival - service) * wait);
            for (; wait > 0; wait += exponential() * service_mean - exponential() * gap_mean) late += wait > level;
            total += late * weight;
        }
        wait = 0;
        do customers++, wait += exponential() * service_mean - exponential() * gap_mean;
        while (wait > 0);
    }
    return total / customers;
}
