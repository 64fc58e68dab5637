/* /metrics: the metrics of `stats`, the histograms and the curve, in Prometheus's text format. */
#ifndef FC_PROMETHEUS_H
#define FC_PROMETHEUS_H

#include "proto/fc_server_state.h"
#include "proto/http/fc_http_body.h"

void prometheus_write(const struct server_state *server, struct body *body);

#endif
