/* The status page: its files, which are built in from page/, and the figures that it asks for. */
#ifndef FC_STATUS_PAGE_H
#define FC_STATUS_PAGE_H

#include "proto/fc_service.h"
#include "proto/http/fc_http_body.h"

void status_page_write_html(const struct service *service, struct body *body);
void status_page_write_style(const struct service *service, struct body *body);
void status_page_write_script(const struct service *service, struct body *body);

/* As JSON, which only the page reads, and which may change with it. */
void status_page_write_figures(const struct service *service, struct body *body);

#endif
