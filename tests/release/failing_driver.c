// A Vulkan driver that is REAL_DRIVER until the file DEVICE_LOST exists. Then its device is lost.

#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { VK_ERROR_DEVICE_LOST = -4 };

typedef void *(*lookup)(void *owner, const char *name);
// These calls take at most five integers or pointers.
typedef int (*call)(uint64_t, uint64_t, uint64_t, uint64_t, uint64_t);

#define FAILING(name) \
    static call real_##name; \
    static int name(uint64_t a, uint64_t b, uint64_t c, uint64_t d, uint64_t e) { \
        return access(getenv("DEVICE_LOST"), F_OK) == 0 ? VK_ERROR_DEVICE_LOST : real_##name(a, b, c, d, e); \
    }
FAILING(vkQueueSubmit)
FAILING(vkWaitForFences)
FAILING(vkGetFenceStatus)
FAILING(vkWaitSemaphores)

static lookup real_vkGetDeviceProcAddr;
static void *vkGetDeviceProcAddr(void *device, const char *name);

static void *wrapped(const char *name, void *function) {
#define WRAP(ours) \
    if (function != NULL && strcmp(name, #ours) == 0) { \
        real_##ours = function; \
        return ours; \
    }
    WRAP(vkQueueSubmit)
    WRAP(vkWaitForFences)
    WRAP(vkGetFenceStatus)
    WRAP(vkWaitSemaphores)
    WRAP(vkGetDeviceProcAddr)
    return function;
}

static void *vkGetDeviceProcAddr(void *device, const char *name) {
    return wrapped(name, real_vkGetDeviceProcAddr(device, name));
}

static void *real(const char *name) {
    return dlsym(dlopen(getenv("REAL_DRIVER"), RTLD_NOW), name);
}

int vk_icdNegotiateLoaderICDInterfaceVersion(uint32_t *version) {
    return ((int (*)(uint32_t *))real("vk_icdNegotiateLoaderICDInterfaceVersion"))(version);
}

void *vk_icdGetInstanceProcAddr(void *instance, const char *name) {
    return wrapped(name, ((lookup)real("vk_icdGetInstanceProcAddr"))(instance, name));
}
