/* observer.py's proportional-integral observer, in single precision, as on a microcontroller.
 *
 *     cc -O2 -shared -fPIC -I"$(socsweep --include)" pi_observer.c -o libpi_observer.so -lm
 */
#include <math.h>
#include <socsweep.h>

typedef struct {
    const double *ocv_v;
    int points;
    float capacity_ah, gain, integral_gain, r0_v_per_c, rp_v_per_c, tau_s;
    float soc, up_v, drift, c_rate;
} Observer;

const char *socsweep_settings(void) {
    return "gain=0.01 integral_gain=1e-6 r0_v_per_c=0.03 rp_v_per_c=0.08 tau_s=30 charge_weight=0";
}

size_t socsweep_state_size(void) { return sizeof(Observer); }

void socsweep_start(void *state, double soc0, double capacity_ah, const double *ocv_v, int points,
                    const double *settings) {
    *(Observer *)state = (Observer){
        .ocv_v = ocv_v, .points = points, .capacity_ah = capacity_ah, .soc = soc0,
        .gain = settings[0], .integral_gain = settings[1],
        .r0_v_per_c = settings[2], .rp_v_per_c = settings[3], .tau_s = settings[4],
    };
}

/* The end segments go on beyond an SOC of 0 and 1. */
static float ocv(const Observer *self) {
    float place = self->soc * (self->points - 1);
    int row = place > self->points - 2 ? self->points - 2 : place > 0 ? (int)place : 0;
    float left = self->ocv_v[row], right = self->ocv_v[row + 1];
    return left + (right - left) * (place - row);
}

double socsweep_step(void *state, double step_s, double current_a, double voltage_v,
                     double temperature_c, double *soc_std) {
    Observer *self = state;
    float seconds = step_s;
    (void)temperature_c, (void)soc_std;
    self->soc += seconds * (self->drift - self->c_rate / 3600);
    self->up_v += (1 - expf(-seconds / self->tau_s)) * (self->rp_v_per_c * self->c_rate - self->up_v);
    self->c_rate = (float)current_a / self->capacity_ah;
    if (!isnan(voltage_v)) {
        float error_v = (float)voltage_v - (ocv(self) - self->up_v - self->r0_v_per_c * self->c_rate);
        self->soc += seconds * self->gain * error_v;
        self->drift += seconds * self->integral_gain * error_v;
    }
    self->soc = self->soc < 0 ? 0 : self->soc > 1 ? 1 : self->soc;
    return self->soc;
}
