// XRC domains, which processes share by opening the same file, and the receiving queue pairs in them.
#include "card.h"
#include <sys/stat.h>

static bool domain_exists(uint64_t domain, uint16_t device) {
  EACH(o) if (o->kind == XRC_DOMAIN && o->xrc_domain == domain && o->device == device && alive(o->process)) return true;
  return false;
}

int open_xrcd(struct command *c) {
  const struct ib_uverbs_open_xrcd *in = c->in;
  uint64_t domain = 0;
  if ((int)in->fd != -1) {
    struct stat file;
    if (fstat(in->fd, &file)) return EBADF;
    domain = 1ull << 63 | (file.st_ino ^ (uint64_t)file.st_dev << 40);
    bool exists = domain_exists(domain, c->context->device);
    if (!exists && !(in->oflags & O_CREAT)) return EAGAIN;
    if (exists && in->oflags & O_EXCL) return EINVAL;
  }
  struct object *o = create(XRC_DOMAIN, c->context);
  if (!o) return ENOMEM;
  o->xrc_domain = domain ?: id_of(o);
  ((struct ib_uverbs_open_xrcd_resp *)c->out)->xrcd_handle = id_of(o);
  return 0;
}

int close_xrcd(struct command *c) { return destroy(XRC_DOMAIN, c); }

static int open_handle(struct command *c, struct object *target, struct object *domain, uint64_t user_handle) {
  struct object *handle = create(XRC_HANDLE, c->context);
  if (!handle) return ENOMEM;
  handle->user_handle = user_handle;
  use(handle, target);
  use(handle, domain);
  *(struct ib_uverbs_create_qp_resp *)c->out = (struct ib_uverbs_create_qp_resp){id_of(handle), id_of(target)};
  return 0;
}

// These two commands pass the domain where others pass a protection domain.
int create_xrc_target(struct command *c) {
  const struct ib_uverbs_create_qp *in = c->in;
  struct object *domain = owned(XRC_DOMAIN, in->pd_handle, c->context);
  if (!domain) return EINVAL;
  struct object *target = create(QP, c->context);
  if (!target) return ENOMEM;
  target->context = 0;
  target->qp = (struct qp){.type = IBV_QPT_XRC_RECV, .xrc_domain = domain->xrc_domain};
  int error = open_handle(c, target, domain, in->user_handle);
  if (error) release(target);
  return error;
}

int open_qp(struct command *c) {
  const struct ib_uverbs_open_qp *in = c->in;
  struct object *domain = owned(XRC_DOMAIN, in->pd_handle, c->context), *target = find(QP, in->qpn);
  if (!domain || !target || target->qp.xrc_domain != domain->xrc_domain || target->device != domain->device) return EINVAL;
  return open_handle(c, target, domain, in->user_handle);
}
