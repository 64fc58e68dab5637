/* The status page: its files, which are built in from page/, and the figures that it asks for. */
#ifndef FC_STATUS_PAGE_H
#define FC_STATUS_PAGE_H

#include "proto/fc_server_state.h"
#include "proto/http/fc_http_body.h"

void status_page_write_html(const struct server_state *server, struct body *body);
void status_page_write_style(const struct server_state *server, struct body *body);
void status_page_write_script(const struct server_state *server, struct body *body);

/* Writes the figures as JSON. Only the page reads that JSON, so the two may change together. */
void status_page_write_figures(const struct server_state *server, struct body *body);

/* Writes the figures with no key in them, and with the reason why the keys are hidden. */
void status_page_write_figures_without_keys(const struct server_state *server, struct body *body);

/* The JSON of the space by prefix, which the script fetches by itself. */
void status_page_write_usage(const struct store_usage *usage, struct body *body);

#endif
