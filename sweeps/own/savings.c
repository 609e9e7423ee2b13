/* Randomised savings (Clarke and Wright) with 2-opt, for a VRPLIB file with coordinates and no windows.
 *
 *     cc -O2 -o savings savings.c -lm
 *     ./savings INSTANCE SEED SECONDS SHAPE NOISE ROUND
 *
 * It prints each better plan as in the DIMACS challenge. Node 0 is the depot.
 */
#define _XOPEN_SOURCE 700
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MOST_NODES 1001

typedef struct { int from, to; double gain; } Saving;
typedef struct { int size, stops[MOST_NODES]; double load; } Route;

static int nodes, vehicles = MOST_NODES, rounded, route_of[MOST_NODES];
static double capacity, x[MOST_NODES], y[MOST_NODES], demand[MOST_NODES], distance[MOST_NODES][MOST_NODES];
static Saving savings[MOST_NODES * MOST_NODES / 2];
static Route routes[MOST_NODES];

static void require(int condition, const char *reason) {
    if (!condition) {
        fprintf(stderr, "savings: %s\n", reason);
        exit(1);
    }
}

static void read_instance(const char *path) {
    FILE *file = fopen(path, "r");
    char word[64];
    require(file != NULL, "the instance cannot be opened");
    while (fscanf(file, "%63s", word) == 1) {
        if (!strcmp(word, "DIMENSION")) {
            require(fscanf(file, " : %d", &nodes) == 1 && nodes <= MOST_NODES, "it takes at most 1,000 points");
        } else if (!strcmp(word, "VEHICLES")) {
            require(fscanf(file, " : %d", &vehicles) == 1, "VEHICLES needs a number");
        } else if (!strcmp(word, "CAPACITY")) {
            require(fscanf(file, " : %lf", &capacity) == 1, "CAPACITY needs a number");
        } else if (!strcmp(word, "NODE_COORD_SECTION")) {
            for (int i = 0; i < nodes; i++) require(fscanf(file, "%*d %lf %lf", x + i, y + i) == 2, "a position is missing");
        } else if (!strcmp(word, "DEMAND_SECTION")) {
            for (int i = 0; i < nodes; i++) require(fscanf(file, "%*d %lf", demand + i) == 1, "a demand is missing");
        }
        require(strcmp(word, "EXPLICIT"), "it takes only straight-line distances");
        require(strcmp(word, "TIME_WINDOW_SECTION") && strcmp(word, "DISTANCE"), "it takes no windows");
    }
    fclose(file);
    for (int i = 0; i < nodes; i++)
        for (int j = 0; j < nodes; j++) {
            double length = hypot(x[i] - x[j], y[i] - y[j]);
            distance[i][j] = rounded ? round(length) : length;
        }
}

static void reverse(int *first, int *last) {
    for (; first < last; first++, last--) {
        int stop = *first;
        *first = *last;
        *last = stop;
    }
}

static int by_gain(const void *one, const void *other) {
    double difference = ((const Saving *)other)->gain - ((const Saving *)one)->gain;
    return (difference > 0) - (difference < 0);
}

/* Makes one route of two, if `from` and `to` are at their ends and the load fits. */
static void join(int from, int to) {
    Route *head = routes + route_of[from], *tail = routes + route_of[to];
    if (head == tail || head->load + tail->load > capacity) return;
    if (head->stops[0] == from) reverse(head->stops, head->stops + head->size - 1);
    if (tail->stops[tail->size - 1] == to) reverse(tail->stops, tail->stops + tail->size - 1);
    if (head->stops[head->size - 1] != from || tail->stops[0] != to) return;
    for (int i = 0; i < tail->size; i++) {
        head->stops[head->size++] = tail->stops[i];
        route_of[tail->stops[i]] = route_of[from];
    }
    head->load += tail->load;
    tail->size = 0;
}

static void build(double shape, double noise) {
    int count = 0;
    for (int i = 1; i < nodes; i++) {
        routes[i].size = 1;
        routes[i].stops[0] = route_of[i] = i;
        routes[i].load = demand[i];
        for (int j = 1; j < i; j++) {
            double gain = distance[0][i] + distance[0][j] - shape * distance[i][j];
            savings[count++] = (Saving){i, j, gain * (1 + noise * drand48())};
        }
    }
    qsort(savings, count, sizeof(Saving), by_gain);
    for (int i = 0; i < count; i++) join(savings[i].from, savings[i].to);
}

static int stop_at(const Route *route, int position) {
    return position < 0 || position >= route->size ? 0 : route->stops[position];
}

/* 2-opt. Returns the route's length. */
static double untangle(Route *route) {
    for (int improved = 1; improved;) {
        improved = 0;
        for (int i = 0; i < route->size; i++)
            for (int j = i + 1; j < route->size; j++) {
                int a = stop_at(route, i - 1), b = route->stops[i], c = route->stops[j], d = stop_at(route, j + 1);
                if (distance[a][c] + distance[b][d] < (distance[a][b] + distance[c][d]) * (1 - 1e-12)) {
                    reverse(route->stops + i, route->stops + j);
                    improved = 1;
                }
            }
    }
    double length = 0;
    for (int i = 0; i <= route->size; i++) length += distance[stop_at(route, i - 1)][stop_at(route, i)];
    return length;
}

static void print_plan(long evaluations, double cost) {
    for (int i = 1, number = 0; i < nodes; i++) {
        if (!routes[i].size) continue;
        printf("Route #%d:", ++number);
        for (int j = 0; j < routes[i].size; j++) printf(" %d", routes[i].stops[j]);
        printf("\n");
    }
    printf("Evaluations %ld\nCost %.6f\n", evaluations, cost);
    fflush(stdout); /* a plan is timed as it arrives */
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int count, char **arguments) {
    require(count == 7, "usage: savings INSTANCE SEED SECONDS SHAPE NOISE ROUND");
    double end = now() + atof(arguments[3]), lowest = INFINITY;
    int least_excess = MOST_NODES;
    long evaluations = 0;
    rounded = atoi(arguments[6]);
    read_instance(arguments[1]);
    srand48(atol(arguments[2]));
    do {
        double cost = 0;
        int used = 0;
        build(atof(arguments[4]), atof(arguments[5]));
        evaluations++;
        for (int i = 1; i < nodes; i++) {
            cost += untangle(routes + i);
            used += routes[i].size > 0;
        }
        int excess = used > vehicles ? used - vehicles : 0;
        if (excess < least_excess || (excess == least_excess && cost < lowest - 1e-9)) {
            least_excess = excess;
            print_plan(evaluations, lowest = cost);
        }
    } while (now() < end);
    printf("Evaluations %ld\n", evaluations);
    return 0;
}
