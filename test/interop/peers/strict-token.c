// A PKCS#11 library that passes calls on to SoftHSM, with habits of hardware that SoftHSM lacks. It allows SESSIONS
// sessions, drops them all at every DROP_EVERY-th signature, and signs with EdDSA only if given a parameter, as
// PKCS#11 3.0 §2.3.14 has it for Ed448. With REFUSES_PARAMETER it is older than that, and signs only without.
// A login is slow, so one for each signature is refused, after MAX_LOGINS.
#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

typedef unsigned long Word;
typedef Word (*Function)();
typedef struct { Word type; void *parameter; Word length; } Mechanism;

// Places in CK_FUNCTION_LIST, counting its version.
enum { OPEN_SESSION = 13, CLOSE_SESSION = 14, CLOSE_ALL_SESSIONS = 15, LOGIN = 19, SIGN_INIT = 43, SIGN = 44, PLACES = 69 };
enum { EDDSA = 0x1057, MECHANISM_PARAM_INVALID = 0x71, PIN_LOCKED = 0xa4, SESSION_COUNT = 0xb1 };
enum { MAX_LOGINS = 1000 };

static Function *real, ours[PLACES];
static Word open_sessions, signatures, logins, last_slot;
// SoftHSM does not survive the closing of a session that is in use, so calls take turns.
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static Word open_session(Word slot, Word flags, Word application, Word notify, Word handle) {
  if (open_sessions >= SESSIONS) return SESSION_COUNT;
  Word status = real[OPEN_SESSION](last_slot = slot, flags, application, notify, handle);
  open_sessions += status == 0;
  return status;
}

static Word call(int place, Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h) {
  if (place == OPEN_SESSION) return open_session(a, b, c, d, e);
  if (place == SIGN && DROP_EVERY > 0 && ++signatures == DROP_EVERY) {
    real[CLOSE_ALL_SESSIONS](last_slot);
    open_sessions = signatures = 0;
  }
  if (place == SIGN_INIT && ((Mechanism *)b)->type == EDDSA) {
    static const Word pure[3];
    Mechanism *given = (Mechanism *)b;
    int is_pure = given->length == sizeof pure && memcmp(given->parameter, pure, sizeof pure) == 0;
    if (REFUSES_PARAMETER ? given->length > 0 : !is_pure) return MECHANISM_PARAM_INVALID;
  }
  Word status = real[place](a, b, c, d, e, f, g, h);
  if (place == LOGIN && status == 0 && ++logins > MAX_LOGINS) return PIN_LOCKED;
  open_sessions -= place == CLOSE_SESSION && status == 0;
  return status;
}

#define EACH_PLACE(DO) DO(13) DO(14) DO(19) DO(25) DO(27) DO(28) DO(29) DO(43) DO(44) DO(60)
#define DEFINE(place)                                                                        \
  static Word call_##place(Word a, Word b, Word c, Word d, Word e, Word f, Word g, Word h) { \
    pthread_mutex_lock(&lock);                                                               \
    Word status = call(place, a, b, c, d, e, f, g, h);                                       \
    pthread_mutex_unlock(&lock);                                                             \
    return status;                                                                           \
  }
#define INSTALL(place) ours[place] = call_##place;
EACH_PLACE(DEFINE)

__attribute__((constructor)) static void load(void) {
  ((Function)dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList"))(&real);
  memcpy(ours, real, sizeof ours);
  EACH_PLACE(INSTALL)
}

Word C_GetFunctionList(Function **list) {
  *list = ours;
  return 0;
}
