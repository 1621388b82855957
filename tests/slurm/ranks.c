/* A synthetic MPI solver: its ranks sum the number in input.txt, and say where they ran. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int rank, ranks;
    double x, sum;
    char host[256];
    cpu_set_t allowed;

    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    FILE *input = fopen("input.txt", "r");
    if (!input || fscanf(input, "%lf", &x) != 1) MPI_Abort(MPI_COMM_WORLD, 3);
    MPI_Reduce(&x, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);

    gethostname(host, sizeof host);
    sched_getaffinity(0, sizeof allowed, &allowed);
    printf("node %c\ncores %d\n", host[4], CPU_COUNT(&allowed));
    if (rank == 0) printf("y = %.17g\nranks %d\n", sum / ranks, ranks);
    return MPI_Finalize();
}
