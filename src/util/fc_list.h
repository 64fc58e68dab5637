/* An intrusive, circular, doubly linked list. A link that is in no list points at itself. */
#ifndef FC_LIST_H
#define FC_LIST_H

#include "util/fc_base.h"

struct list {
    struct list *next, *previous;
};

#define LIST_FOR_EACH(link, head)                                                                  \
    for (struct list * (link) = (head)->next; (link) != (head); (link) = (link)->next)

static inline void list_init(struct list *link) {
    link->next = link->previous = link;
}

static inline bool list_is_empty(const struct list *head) {
    return head->next == head;
}

/* The struct whose `member` is the first link, or NULL if the list is empty. */
#define LIST_FIRST_OF(head, type, member)                                                          \
    (list_is_empty(head) ? NULL : CONTAINER_OF((head)->next, type, member))

static inline bool list_is_linked(const struct list *link) {
    return link->next != link;
}

/* Safe to call on a link that is in no list. */
static inline void list_remove(struct list *link) {
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

/* Moves the link to the end of the list, out of whichever list it is in. */
static inline void list_append(struct list *head, struct list *link) {
    list_remove(link);
    link->next = head;
    link->previous = head->previous;
    head->previous->next = link;
    head->previous = link;
}

/* Moves the link to the front of the list, out of whichever list it is in. */
static inline void list_prepend(struct list *head, struct list *link) {
    list_remove(link);
    list_append(head->next, link);
}

/* Moves all of `from` to the end of `to`, in constant time. */
static inline void list_splice(struct list *to, struct list *from) {
    if (list_is_empty(from))
        return;
    from->next->previous = to->previous;
    to->previous->next = from->next;
    from->previous->next = to;
    to->previous = from->previous;
    list_init(from);
}

#endif
