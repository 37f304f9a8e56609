/* Marches (E + w F) x = g + c0 E x[start] + c1 E x[previous] - explicit F x[start] through many stages.
 *
 * Point 0 is the start of the first step, and point k + 1 the end of stage k. A fixed node's equation is x = g.
 * Matrices are sparse rows in the nodes' `order`. The caller's vectors keep the mesh's order: [point][node][column].
 *
 * The LU factors are stored by their envelope (George and Liu 1981). Those of one stage serve later ones, whose
 * difference from it is iterated on, until those iterations have cost as much as new factors would.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const double *fixed_part; /* [entry] */
    int count;                /* of the blocks whose columns have slopes */
    const double **blocks;    /* [block][entry] */
    const double **slopes;    /* [block][point][node] */
    const double *diagonal;   /* [point][node], or null */
} Term;

typedef struct {
    int stages, nodes, patience;
    double tolerance;
    const int *order, *fixed, *start;
    const int *row_ends, *rows, *columns, *diagonal; /* the entries, and each row's diagonal one */
    const int *envelope, *slots; /* where each row of L, or column of U, begins; where each entry goes in [L U D] */
    const double *scheme;        /* [stage][w, c0, c1, explicit] */
    Term storage, flow;
} System;

typedef struct {
    double *E, *F, *matrix, *factorised, *factors, *differences, *x, *load, *last, *previous, *heat, *flow;
    int *changed, wasted;
} Work;

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define ENTRIES s->row_ends[s->nodes]
#define WIDTH(i) (s->envelope[(i) + 1] - s->envelope[i])

INLINE double dot(const double *a, const double *b, int count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    EACH(i, count) sum += a[i] * b[i];
    return sum;
}

INLINE void add(double *restrict target, double factor, const double *restrict source, int count) {
    EACH(i, count) target[i] += factor * source[i];
}

static double largest(const double *values, int count) {
    double found = 0;
#pragma omp simd reduction(max : found)
    EACH(i, count) found = fabs(values[i]) > found ? fabs(values[i]) : found;
    return found;
}

static void evaluate(const System *s, const Term *term, int point, double *values) {
    memcpy(values, term->fixed_part, ENTRIES * sizeof(double));
    EACH(b, term->count) {
        const double *slopes = term->slopes[b] + (long)point * s->nodes;
        EACH(p, ENTRIES) values[p] += term->blocks[b][p] * slopes[s->order[s->columns[p]]];
    }
    if (term->diagonal) EACH(i, s->nodes) values[s->diagonal[i]] += term->diagonal[(long)point * s->nodes + s->order[i]];
}

/* Sets E, F and the matrix to those at the end of stage k. */
static void linearise(const System *s, Work *w, int k) {
    evaluate(s, &s->storage, k + 1, w->E);
    evaluate(s, &s->flow, k + 1, w->F);
    if (k < 0) return;
    const double weight = s->scheme[4 * k];
    EACH(p, ENTRIES) w->matrix[p] = w->E[p] + weight * w->F[p];
    EACH(i, s->nodes)
        if (s->fixed[i])
            for (int p = s->row_ends[i]; p < s->row_ends[i + 1]; p++) w->matrix[p] = p == s->diagonal[i];
}

/* Without pivots, as storage and conduction dominate. The diagonal is kept as its inverse. */
static void factorise(const System *s, Work *w) {
    const int size = s->envelope[s->nodes];
    double *L = w->factors, *U = L + size, *D = U + size;
    memset(L, 0, 2 * size * sizeof(double));
    EACH(p, ENTRIES) w->factors[s->slots[p]] = w->factorised[p] = w->matrix[p];
    EACH(i, s->nodes) {
        const int own = s->envelope[i + 1] - i; /* plus j, this is the place of L[i][j] and of U[j][i] */
        for (int j = i - WIDTH(i); j < i; j++) {
            const int shared = WIDTH(j) < j - i + WIDTH(i) ? WIDTH(j) : j - i + WIDTH(i);
            const int other = s->envelope[j + 1] - shared;
            U[own + j] -= dot(L + other, U + own + j - shared, shared);
            L[own + j] = (L[own + j] - dot(L + own + j - shared, U + other, shared)) * D[j];
        }
        D[i] = 1 / (D[i] - dot(L + s->envelope[i], U + s->envelope[i], WIDTH(i)));
    }
    w->wasted = 0;
}

INLINE void substitute(const System *s, const double *factors, double *x, int m, int transposed) {
    const int size = s->envelope[s->nodes];
    const double *down = factors + size * transposed, *up = factors + size * !transposed, *D = factors + 2 * size;
    EACH(i, s->nodes) {
        const double *row = down + s->envelope[i];
        if (m == 1) x[i] -= dot(row, x + i - WIDTH(i), WIDTH(i));
        else EACH(j, WIDTH(i)) add(x + i * m, -row[j], x + (i - WIDTH(i) + j) * m, m);
        if (transposed) x[i] *= D[i];
    }
    for (int i = s->nodes - 1; i >= 0; i--) {
        const double *column = up + s->envelope[i];
        if (!transposed) EACH(c, m) x[i * m + c] *= D[i];
        if (m == 1) add(x + i - WIDTH(i), -x[i], column, WIDTH(i));
        else EACH(j, WIDTH(i)) add(x + (i - WIDTH(i) + j) * m, -column[j], x + i * m, m);
    }
}

/* Tries to solve with the old factors, from the x of the stage before. Returns whether that converged. */
INLINE int iterate(const System *s, Work *w, int transposed) {
    const int *rows = transposed ? s->columns : s->rows, *columns = transposed ? s->rows : s->columns;
    const double enough = s->tolerance * largest(w->load, s->nodes);
    int count = 0;
    EACH(p, ENTRIES)
        if (!(fabs(w->matrix[p] - w->factorised[p]) <= 1e-13 * fabs(w->matrix[p])))
            w->changed[count] = p, w->differences[count++] = w->matrix[p] - w->factorised[p];
    memcpy(w->last, w->load, s->nodes * sizeof(double));
    EACH(n, count) w->last[rows[w->changed[n]]] -= w->differences[n] * w->x[columns[w->changed[n]]];
    for (double before = INFINITY, left;; before = left, w->wasted++) {
        memcpy(w->x, w->last, s->nodes * sizeof(double));
        substitute(s, w->factors, w->x, 1, transposed);
        /* The residual is the change of the right-hand side. */
        double *next = w->last + s->nodes;
        memcpy(next, w->load, s->nodes * sizeof(double));
        EACH(n, count) next[rows[w->changed[n]]] -= w->differences[n] * w->x[columns[w->changed[n]]];
        add(w->last, -1, next, s->nodes);
        left = largest(w->last, s->nodes);
        memcpy(w->last, next, s->nodes * sizeof(double));
        if (left <= enough) return 1;
        if (!(left < before / 4)) return 0;
    }
}

/* Sets x to the solution for the load. */
INLINE void solve(const System *s, Work *w, int m, int transposed) {
    if (m == 1 && w->wasted < s->patience && iterate(s, w, transposed)) return;
    factorise(s, w);
    memcpy(w->x, w->load, s->nodes * m * sizeof(double));
    substitute(s, w->factors, w->x, m, transposed);
}

INLINE void multiply(const System *s, const double *values, const double *x, double *result, int m) {
    EACH(i, s->nodes) {
        double sum = 0;
        if (m > 1) memset(result + i * m, 0, m * sizeof(double));
        for (int p = s->row_ends[i]; p < s->row_ends[i + 1] && !s->fixed[i]; p++)
            if (m == 1) sum += values[p] * x[s->columns[p]];
            else add(result + i * m, values[p], x + s->columns[p] * m, m);
        if (m == 1) result[i] = sum;
    }
}

static void add_transposed(const System *s, const double *values, const double *weights, double *result) {
    EACH(i, s->nodes)
        if (!s->fixed[i])
            for (int p = s->row_ends[i]; p < s->row_ends[i + 1]; p++) result[s->columns[p]] += values[p] * weights[i];
}

/* All the arrays lie in one allocation, which begins at E. That is null if there is no room. */
static Work work_for(const System *s, int m) {
    const long entries = ENTRIES, size = (long)s->nodes * m, factors = 2L * s->envelope[s->nodes] + s->nodes;
    double *all = calloc(6 * entries + 7 * size + factors, sizeof(double)), *vectors = all + 6 * entries;
    return (Work){
        .E = all, .F = all + entries, .matrix = all + 2 * entries, .factorised = all + 3 * entries,
        .differences = all + 4 * entries, .changed = (int *)(all + 5 * entries), .x = vectors, .load = vectors + size,
        .previous = vectors + 2 * size, .heat = vectors + 3 * size, .flow = vectors + 4 * size,
        .last = vectors + 5 * size, .factors = vectors + 7 * size, .wasted = s->patience,
    };
}

#define AT(point, i) (values + ((long)(point) * s->nodes + s->order[i]) * m)

INLINE void march(const System *s, Work *w, double *values, int m) {
    const int size = s->nodes * m;
    EACH(i, s->nodes) EACH(c, m) w->x[i * m + c] = AT(0, i)[c];
    linearise(s, w, -1);
    EACH(k, s->stages) {
        const double *scheme = s->scheme + 4 * k;
        multiply(s, w->E, w->x, s->start[k] == k ? w->heat : w->previous, m);
        if (scheme[3] != 0) multiply(s, w->F, w->x, w->flow, m); /* only a step's first stage has this part */
        EACH(i, s->nodes) EACH(c, m) w->load[i * m + c] = AT(k + 1, i)[c];
        add(w->load, scheme[1], w->heat, size);
        if (scheme[2] != 0) add(w->load, scheme[2], w->previous, size);
        if (scheme[3] != 0) add(w->load, -scheme[3], w->flow, size);
        linearise(s, w, k);
        solve(s, w, m, 0);
        EACH(i, s->nodes) EACH(c, m) AT(k + 1, i)[c] = w->x[i * m + c];
    }
}

/* On entry the values are the first state, then g. On return they are the states. Returns 0 if there is no room. */
int forwards(const System *s, double *values, int m) {
    Work w = work_for(s, m);
    if (!w.E) return 0;
    if (m == 1) march(s, &w, values, 1);
    else march(s, &w, values, m);
    free(w.E);
    return 1;
}

/* The transpose of `forwards`, for one column. `previous`, `heat` and `flow` gather the weights on their products. */
int backwards(const System *s, double *values) {
    const int m = 1;
    Work w = work_for(s, m);
    if (!w.E) return 0;
    for (int k = s->stages - 1; k >= -1; k--) {
        linearise(s, &w, k);
        EACH(i, s->nodes) w.load[i] = *AT(k + 1, i);
        if (k + 1 < s->stages) {
            const int starts_a_step = s->start[k + 1] == k + 1;
            add_transposed(s, w.E, starts_a_step ? w.heat : w.previous, w.load);
            if (s->scheme[4 * (k + 1) + 3] != 0) add_transposed(s, w.F, w.flow, w.load);
            if (starts_a_step) memset(w.heat, 0, s->nodes * sizeof(double));
        }
        if (k >= 0) solve(s, &w, m, 1);
        EACH(i, s->nodes) *AT(k + 1, i) = k >= 0 ? w.x[i] : w.load[i];
        if (k < 0) break;
        const double *scheme = s->scheme + 4 * k;
        EACH(i, s->nodes) w.heat[i] += scheme[1] * w.x[i], w.previous[i] = scheme[2] * w.x[i], w.flow[i] = -scheme[3] * w.x[i];
    }
    free(w.E);
    return 1;
}
