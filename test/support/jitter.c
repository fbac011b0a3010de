// Preloaded into the tests and all that they start, it pauses each program at random: as it starts, reads, writes,
// signals and exits. A busy machine does the same, but so seldom that a race may show only once in many runs.
// JITTER is the longest pause, in milliseconds.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

// Without a limit on the time spent in pauses, a flood would never end.
#define SHARE_OF_TIME 0.3
#define PERCENT_AT_START_OR_EXIT 30

// A race needs one side slow and the other quick, so each program draws one of these.
static const int PERCENTS_OF_CALLS[] = {0, 0, 5, 15, 40};

static unsigned seed;
static int longest_ms, percent_of_calls;
static double allowance_ms, counted_at_ms;

static double now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static void pause_sometimes(int percent) {
  if (longest_ms <= 0 || rand_r(&seed) % 100 >= percent) return;
  double now = now_ms();
  allowance_ms += (now - counted_at_ms) * SHARE_OF_TIME;
  counted_at_ms = now;
  if (allowance_ms > 3 * longest_ms) allowance_ms = 3 * longest_ms;
  if (allowance_ms <= 0) return;
  int ms = 1 + rand_r(&seed) % longest_ms;
  allowance_ms -= ms;
  int error = errno;
  usleep(ms * 1000);
  errno = error;
}

__attribute__((constructor)) static void at_start(void) {
  const char *setting = getenv("JITTER");
  // Chromium is many programs with many threads, and slow enough as it is.
  if (!setting || strstr(program_invocation_short_name, "chrom")) return;
  longest_ms = atoi(setting);
  allowance_ms = 3 * longest_ms;
  counted_at_ms = now_ms();
  seed = getpid() * 2654435761u ^ (unsigned)(uint64_t)(counted_at_ms * 1000);
  percent_of_calls = PERCENTS_OF_CALLS[rand_r(&seed) % (sizeof PERCENTS_OF_CALLS / sizeof(int))];
  pause_sometimes(PERCENT_AT_START_OR_EXIT);
}

__attribute__((destructor)) static void at_exit(void) {
  allowance_ms += longest_ms;
  pause_sometimes(PERCENT_AT_START_OR_EXIT);
}

#define CALL_THEN_PAUSE_IF(condition, name, ...)   \
  static __typeof__(name) *real;                   \
  if (!real) real = dlsym(RTLD_NEXT, #name);       \
  ssize_t result = real(__VA_ARGS__);              \
  if (condition) pause_sometimes(percent_of_calls); \
  return result

// Threads wake each other with 8 bytes, far more often than programs talk.
ssize_t read(int fd, void *bytes, size_t size) { CALL_THEN_PAUSE_IF(size >= 4096 && result != 8, read, fd, bytes, size); }
ssize_t write(int fd, const void *bytes, size_t size) { CALL_THEN_PAUSE_IF(size != 8, write, fd, bytes, size); }
ssize_t writev(int fd, const struct iovec *parts, int count) { CALL_THEN_PAUSE_IF(1, writev, fd, parts, count); }
int kill(pid_t pid, int signal) { CALL_THEN_PAUSE_IF(signal != 0, kill, pid, signal); }
