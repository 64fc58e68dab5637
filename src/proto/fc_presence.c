#include "proto/fc_presence.h"

#include "device/fc_read_queue.h"
#include "util/fc_clock.h"

enum client_presence presence_guess(struct give_ups *give_ups, uint64_t waited_ns) {
    if (waited_ns < READ_QUEUE_GIVE_UP_MS * NS_PER_MS)
        return CLIENT_HUNG_UP;
    uint64_t usual_ns = give_ups->usual_wait_ns;
    if (waited_ns < usual_ns / 2 && give_ups->credit >= PRESENCE_GIVE_UPS_PER_DOUBT) {
        give_ups->credit -= PRESENCE_GIVE_UPS_PER_DOUBT;
        return CLIENT_HUNG_UP;
    }
    give_ups->usual_wait_ns = usual_ns ? (7 * usual_ns + waited_ns) / 8 : waited_ns;
    give_ups->credit += give_ups->credit < PRESENCE_MOST_DOUBTS * PRESENCE_GIVE_UPS_PER_DOUBT;
    return CLIENT_GAVE_UP;
}
