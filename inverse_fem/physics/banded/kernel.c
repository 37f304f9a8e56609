/* Marches (E + w F) x = g + c0 E x[start] + c1 E x[previous] - explicit F x[start] through many stages.
 *
 * Point 0 is the start of the first step, and point k + 1 the end of stage k. A fixed node's equation is x = g.
 * Matrices are sparse rows in the nodes' `order`. The caller's vectors keep the mesh's order: [point][node][column].
 *
 * The sparse LU factors of one stage serve later ones, whose difference from it is iterated on, until those
 * iterations have cost as much as new factors would.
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
    const int *factor_ends, *factor_columns, *pivots; /* the same for L and U, which share their rows */
    const int *slots;                                 /* where each entry goes among those of the factors */
    const double *scheme; /* [stage][w, c0, c1, explicit] */
    Term storage, flow;
} System;

typedef struct {
    double *E, *F, *factorised, *factors, *differences, *x, *load, *last, *previous, *heat, *flow;
    double weight; /* of the stage that was factorised */
    int *changed, wasted;
} Work;

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int i = 0; i < (count); i++)
#define ENTRIES s->row_ends[s->nodes]
#define SAME(a, b) (fabs((a) - (b)) <= 1e-13 * fabs(a))
#define ROW(p, i) for (int p = s->factor_ends[i]; p < s->factor_ends[(i) + 1]; p++)
#define LEFT(p, i) for (int p = s->factor_ends[i]; p < s->pivots[i]; p++)
#define RIGHT(p, i) for (int p = s->pivots[i] + 1; p < s->factor_ends[(i) + 1]; p++)

INLINE void add(double *restrict target, double factor, const double *restrict source, int count) {
    EACH(i, count) target[i] += factor * source[i];
}

static double largest(const double *values, int count) {
    double found = 0;
#pragma omp simd reduction(max : found)
    EACH(i, count) found = fabs(values[i]) > found ? fabs(values[i]) : found;
    return found;
}

/* Unless a block has slopes, only the diagonal differs from that of the `first` point evaluated. */
static void evaluate(const System *s, const Term *term, int point, double *values, int first) {
    if (first || term->count) memcpy(values, term->fixed_part, ENTRIES * sizeof(double));
    else if (term->diagonal) EACH(i, s->nodes) values[s->diagonal[i]] = term->fixed_part[s->diagonal[i]];
    EACH(b, term->count) {
        const double *slopes = term->slopes[b] + (long)point * s->nodes;
        EACH(p, ENTRIES) values[p] += term->blocks[b][p] * slopes[s->order[s->columns[p]]];
    }
    if (term->diagonal) EACH(i, s->nodes) values[s->diagonal[i]] += term->diagonal[(long)point * s->nodes + s->order[i]];
}

/* Sets E and F to those at the end of stage k. */
static void linearise(const System *s, Work *w, int k, int first) {
    evaluate(s, &s->storage, k + 1, w->E, first);
    evaluate(s, &s->flow, k + 1, w->F, first);
}

/* Entry p of the matrix of a stage with this weight. */
INLINE double entry(const System *s, const Work *w, double weight, int p) {
    return s->fixed[s->rows[p]] ? s->rows[p] == s->columns[p] : w->E[p] + weight * w->F[p];
}

/* Row by row and without pivoting, as storage and conduction dominate. Each pivot is kept as its inverse. */
static void factorise(const System *s, Work *w, double weight) {
    const int *columns = s->factor_columns;
    double *factors = w->factors, *row = w->last;
    memset(factors, 0, s->factor_ends[s->nodes] * sizeof(double));
    EACH(p, ENTRIES) factors[s->slots[p]] = w->factorised[p] = entry(s, w, weight, p);
    EACH(i, s->nodes) {
        ROW(p, i) row[columns[p]] = factors[p];
        LEFT(p, i) {
            const int j = columns[p];
            const double multiple = row[j] *= factors[s->pivots[j]];
            RIGHT(q, j) row[columns[q]] -= multiple * factors[q];
        }
        row[i] = 1 / row[i];
        ROW(p, i) factors[p] = row[columns[p]];
    }
    w->wasted = 0, w->weight = weight;
}

/* Takes from row i of x the products of some entries of the factors with its other rows. */
INLINE void eliminate(const System *s, const double *factors, double *x, int i, int first, int last, int m) {
    double sum = 0;
    for (int p = first; p < last; p++)
        if (m == 1) sum += factors[p] * x[s->factor_columns[p]];
        else add(x + i * m, -factors[p], x + s->factor_columns[p] * m, m);
    if (m == 1) x[i] -= sum;
}

/* Solves L U x = x for m columns, or the transposed system for one. */
INLINE void substitute(const System *s, const double *factors, double *x, int m, int transposed) {
    const int *columns = s->factor_columns;
    EACH(i, s->nodes)
        if (transposed) {
            const double known = x[i] *= factors[s->pivots[i]];
            RIGHT(p, i) x[columns[p]] -= factors[p] * known;
        } else eliminate(s, factors, x, i, s->factor_ends[i], s->pivots[i], m);
    for (int i = s->nodes - 1; i >= 0; i--)
        if (transposed) {
            const double known = x[i];
            LEFT(p, i) x[columns[p]] -= factors[p] * known;
        } else {
            eliminate(s, factors, x, i, s->pivots[i] + 1, s->factor_ends[i + 1], m);
            EACH(c, m) x[i * m + c] *= factors[s->pivots[i]];
        }
}

/* Lists the entries in which a stage's matrix differs from the one that was factorised, and returns their number. */
static int compare(const System *s, Work *w, double weight) {
    const int all = s->storage.count || s->flow.count || !SAME(weight, w->weight);
    int count = 0;
    EACH(n, all ? ENTRIES : s->nodes) {
        const int p = all ? n : s->diagonal[n];
        const double value = entry(s, w, weight, p);
        if (!SAME(value, w->factorised[p])) w->changed[count] = p, w->differences[count++] = value - w->factorised[p];
    }
    return count;
}

/* Sets the target to the load, less what so many changed entries make of x. */
INLINE void remaining(const System *s, const Work *w, int count, double *target, int transposed) {
    const int *rows = transposed ? s->columns : s->rows, *columns = transposed ? s->rows : s->columns;
    memcpy(target, w->load, s->nodes * sizeof(double));
    EACH(n, count) target[rows[w->changed[n]]] -= w->differences[n] * w->x[columns[w->changed[n]]];
}

/* Tries to solve with the old factors, from the x of the stage before. Returns whether that converged. */
INLINE int iterate(const System *s, Work *w, double weight, int transposed) {
    const int count = compare(s, w, weight);
    const double enough = s->tolerance * largest(w->load, s->nodes);
    double *next = w->last + s->nodes;
    remaining(s, w, count, w->last, transposed);
    for (double before = INFINITY, left;; before = left, w->wasted++) {
        memcpy(w->x, w->last, s->nodes * sizeof(double));
        substitute(s, w->factors, w->x, 1, transposed);
        /* The residual is the change of the right-hand side. */
        remaining(s, w, count, next, transposed);
        add(w->last, -1, next, s->nodes);
        left = largest(w->last, s->nodes);
        memcpy(w->last, next, s->nodes * sizeof(double));
        if (left <= enough) return 1;
        if (!(left < before / 4)) return 0;
    }
}

/* Sets x to the solution of stage k for the load. */
INLINE void solve(const System *s, Work *w, int k, int m, int transposed) {
    const double weight = s->scheme[4 * k];
    if (m == 1 && w->wasted < s->patience && iterate(s, w, weight, transposed)) return;
    factorise(s, w, weight);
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
    const long entries = ENTRIES, size = (long)s->nodes * m, factors = s->factor_ends[s->nodes];
    double *all = calloc(5 * entries + 7 * size + factors, sizeof(double)), *vectors = all + 5 * entries;
    return (Work){
        .E = all, .F = all + entries, .factorised = all + 2 * entries,
        .differences = all + 3 * entries, .changed = (int *)(all + 4 * entries), .x = vectors, .load = vectors + size,
        .previous = vectors + 2 * size, .heat = vectors + 3 * size, .flow = vectors + 4 * size,
        .last = vectors + 5 * size, .factors = vectors + 7 * size, .wasted = s->patience,
    };
}

#define AT(point, i) (values + ((long)(point) * s->nodes + s->order[i]) * m)

INLINE void march(const System *s, Work *w, double *values, int m) {
    const int size = s->nodes * m;
    EACH(i, s->nodes) EACH(c, m) w->x[i * m + c] = AT(0, i)[c];
    linearise(s, w, -1, 1);
    EACH(k, s->stages) {
        const double *scheme = s->scheme + 4 * k;
        multiply(s, w->E, w->x, s->start[k] == k ? w->heat : w->previous, m);
        if (scheme[3] != 0) multiply(s, w->F, w->x, w->flow, m); /* only a step's first stage has this part */
        EACH(i, s->nodes) EACH(c, m) w->load[i * m + c] = AT(k + 1, i)[c];
        add(w->load, scheme[1], w->heat, size);
        if (scheme[2] != 0) add(w->load, scheme[2], w->previous, size);
        if (scheme[3] != 0) add(w->load, -scheme[3], w->flow, size);
        linearise(s, w, k, 0);
        solve(s, w, k, m, 0);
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
        linearise(s, &w, k, k == s->stages - 1);
        EACH(i, s->nodes) w.load[i] = *AT(k + 1, i);
        if (k + 1 < s->stages) {
            const int starts_a_step = s->start[k + 1] == k + 1;
            add_transposed(s, w.E, starts_a_step ? w.heat : w.previous, w.load);
            if (s->scheme[4 * (k + 1) + 3] != 0) add_transposed(s, w.F, w.flow, w.load);
            if (starts_a_step) memset(w.heat, 0, s->nodes * sizeof(double));
        }
        if (k >= 0) solve(s, &w, k, m, 1);
        EACH(i, s->nodes) *AT(k + 1, i) = k >= 0 ? w.x[i] : w.load[i];
        if (k < 0) break;
        const double *scheme = s->scheme + 4 * k;
        EACH(i, s->nodes) w.heat[i] += scheme[1] * w.x[i], w.previous[i] = scheme[2] * w.x[i], w.flow[i] = -scheme[3] * w.x[i];
    }
    free(w.E);
    return 1;
}
