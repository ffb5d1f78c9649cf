/* A caller of format 1 of the exported interface, for examples/observer.yaml. It is both C and C++. */
#include <stdio.h>

#include "observer.h"

#if OBSERVER_FORMAT != 1
#error "another format"
#endif

int main(void)
{
    observer_state state, snapshot;
    observer_inputs in[2] = {{{1}}, {{2}}};
    observer_outputs out[2];
    observer_real first;

    observer_init(&state);
    if (observer_step(&state, in, out) != OBSERVER_OK) return 1;
    first = out[0].x[0];
    snapshot = state;
    if (observer_run(&snapshot, in, out, 2) != OBSERVER_OK || snapshot.step != 3 || state.step != 1) return 2;
    in[0].z[0] = (observer_real)INFINITY;
    if (observer_step(&state, in, out) != OBSERVER_INFINITE_INPUT) return 3;
    printf("%.5f %.5f %.5f %s\n", (double)first, (double)out[1].x[0], (double)out[1].x_averaged[0],
           observer_message(OBSERVER_OK));
    in[0].z[0] = (observer_real)NAN;
    return observer_step(&state, in, out) == OBSERVER_NOT_FINITE ? 0 : 4;
}
