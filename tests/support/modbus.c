/* A Modbus TCP device on libmodbus, for one client at a time. See modbus.py.
 *
 * Usage: modbus PORT UNIT FIRST_HOLE END_OF_HOLE
 * Each line of standard input is "TABLE ADDRESS VALUE ..." and is answered with "ok". With the
 * table "requests", those since the last such line are listed first, as "FUNCTION:ADDRESS:COUNT".
 */
#include <modbus/modbus.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SIZE = 1000, HEADER = 7 };

static char requests[1 << 16];

static void obey(char *line, modbus_mapping_t *map) {
    char *table = strtok(line, " \n"), *word = strtok(NULL, " \n");
    if (!strcmp(table, "requests")) {
        printf("%s", requests);
        requests[0] = 0;
    }
    for (int address = word ? atoi(word) : 0; (word = strtok(NULL, " \n")); address++) {
        if (!strcmp(table, "holding")) map->tab_registers[address] = atoi(word);
        if (!strcmp(table, "input")) map->tab_input_registers[address] = atoi(word);
        if (!strcmp(table, "coil")) map->tab_bits[address] = atoi(word);
        if (!strcmp(table, "discrete")) map->tab_input_bits[address] = atoi(word);
    }
    puts("ok");
    fflush(stdout);
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    int unit = atoi(argv[2]), hole = atoi(argv[3]), hole_end = atoi(argv[4]);
    signal(SIGPIPE, SIG_IGN);
    setvbuf(stdin, NULL, _IONBF, 0); /* or poll would not see a buffered line */
    modbus_t *context = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    modbus_mapping_t *map = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    struct pollfd ends[] = {{0, POLLIN, 0}, {-1, POLLIN, 0}, {-1, POLLIN, 0}};
    struct pollfd *commands = ends, *listener = ends + 1, *client = ends + 2;
    while (poll(ends, 3, -1) > 0) {
        if (commands->revents) {
            char line[4096];
            if (!fgets(line, sizeof line, stdin)) return 0;
            /* It listens only once it has been given its first values. */
            if (!strcmp(line, "listen\n") && (listener->fd = modbus_tcp_listen(context, 5)) < 0)
                return 1;
            obey(line, map);
        } else if (client->revents) {
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH], *body = request + HEADER;
            int length = modbus_receive(context, request);
            if (length < 0) {
                close(client->fd);
                client->fd = -1;
                continue;
            }
            int address = body[1] << 8 | body[2], count = body[3] << 8 | body[4];
            size_t used = strlen(requests);
            if (used + 32 < sizeof requests)
                sprintf(requests + used, "%d:%d:%d ", body[0], address, count);
            if (request[HEADER - 1] != unit) continue; /* as behind a gateway */
            if (address < hole_end && address + count > hole)
                modbus_reply_exception(context, request, MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS);
            else
                modbus_reply(context, request, length, map);
        } else if (client->fd < 0) {
            modbus_set_socket(context, client->fd = accept(listener->fd, NULL, NULL));
        } else {
            close(accept(listener->fd, NULL, NULL));
        }
    }
    return 1;
}
