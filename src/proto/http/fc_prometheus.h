/* /metrics: the metrics of `stats`, the histograms and the curve, in Prometheus's text format. */
#ifndef FC_PROMETHEUS_H
#define FC_PROMETHEUS_H

#include "proto/fc_service.h"
#include "proto/http/fc_http_body.h"

void prometheus_write(const struct service *service, struct body *body);

#endif
