/* A tank that drains, dh/dt = -rate h, as an FMU of FMI 2 and 3, for co-simulation and model exchange.
   Value references: 0 level, 1 its derivative, 2 rate, 3 start, 4 fault, 5 instances, 6 time.
   A fault above 1 makes it refuse, above 2 crash, and above 3 hang. */
#include <math.h>
#include <stdlib.h>

typedef struct { double v[7]; } Tank;
static int instances;

static void *fresh(void) {
    Tank *t = calloc(1, sizeof *t);
    t->v[2] = t->v[3] = 1;
    t->v[5] = ++instances;
    return t;
}
static int begin(Tank *t) {
    t->v[0] = t->v[3];
    for (volatile double fault = t->v[4]; fault > 3;) {}
    if (t->v[4] > 2) abort();
    return t->v[4] > 1 ? 3 : 0;
}
static int get(Tank *t, const unsigned *at, size_t n, double *to) {
    t->v[1] = -t->v[2] * t->v[0];
    while (n--) to[n] = t->v[at[n]];
    return 0;
}
static int set(Tank *t, const unsigned *at, size_t n, const double *from) {
    while (n--) t->v[at[n]] = from[n];
    return 0;
}
static int step(Tank *t, double h) { t->v[0] *= exp(-t->v[2] * h); return 0; }
static const unsigned LEVEL = 0, SLOPE = 1;

#define BOTH(name, arguments, body) int fmi2##name arguments { return body; } int fmi3##name arguments { return body; }
BOTH(EnterInitializationMode, (void), 0)
BOTH(ExitInitializationMode, (Tank *t), begin(t))
BOTH(Terminate, (void), 0)
BOTH(FreeInstance, (Tank *t), (free(t), 0))
BOTH(SetTime, (void), 0)
BOTH(EnterContinuousTimeMode, (void), 0)
BOTH(GetEventIndicators, (void), 0)
BOTH(CompletedIntegratorStep, (void), 0)
BOTH(GetContinuousStates, (Tank *t, double *x), get(t, &LEVEL, 1, x))
BOTH(SetContinuousStates, (Tank *t, double *x), set(t, &LEVEL, 1, x))
BOTH(GetNominalsOfContinuousStates, (Tank *t, double *x), (*x = 1, 0))
BOTH(DoStep, (Tank *t, double time, double h), step(t, h))

void *fmi2Instantiate(void) { return fresh(); }
int fmi2SetupExperiment(void) { return 0; }
int fmi2NewDiscreteStates(void) { return 0; }
int fmi2GetReal(Tank *t, unsigned *at, size_t n, double *to) { return get(t, at, n, to); }
int fmi2SetReal(Tank *t, unsigned *at, size_t n, double *from) { return set(t, at, n, from); }
int fmi2GetDerivatives(Tank *t, double *x) { return get(t, &SLOPE, 1, x); }

void *fmi3InstantiateCoSimulation(void) { return fresh(); }
void *fmi3InstantiateModelExchange(void) { return fresh(); }
int fmi3UpdateDiscreteStates(void) { return 0; }
int fmi3GetFloat64(Tank *t, unsigned *at, size_t n, double *to) { return get(t, at, n, to); }
int fmi3SetFloat64(Tank *t, unsigned *at, size_t n, double *from) { return set(t, at, n, from); }
int fmi3GetContinuousStateDerivatives(Tank *t, double *x) { return get(t, &SLOPE, 1, x); }
