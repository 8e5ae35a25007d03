/* Three-vectors, symmetric 3 by 3 matrices and Hamilton quaternions (scalar first). */
#ifndef AT_ALGEBRA_H
#define AT_ALGEBRA_H

#include "maths.h"

typedef struct {
    double x, y, z;
} at_vec;

typedef struct {
    double w, x, y, z;
} at_quat;

typedef struct {
    double xx, yy, zz, xy, xz, yz;
} at_sym;

typedef struct {
    at_vec row[3];
} at_mat;

static inline double at_dot(at_vec a, at_vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline at_vec at_scale(at_vec a, double s) { return (at_vec){a.x * s, a.y * s, a.z * s}; }
static inline at_vec at_times(at_vec a, at_vec b)
{
    return (at_vec){a.x * b.x, a.y * b.y, a.z * b.z};
}
static inline at_vec at_vec_of(const double *v) { return (at_vec){v[0], v[1], v[2]}; }
static inline double at_squared(double x) { return x * x; }
static inline at_vec at_unit(at_vec a) { return at_scale(a, 1.0 / at_sqrt(at_dot(a, a))); }

/* a + s b */
static inline at_vec at_add_scaled(at_vec a, double s, at_vec b)
{
    return (at_vec){a.x + s * b.x, a.y + s * b.y, a.z + s * b.z};
}

static inline at_vec at_cross(at_vec a, at_vec b)
{
    return (at_vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline at_vec at_mat_apply(const at_mat *m, at_vec v)
{
    return (at_vec){at_dot(m->row[0], v), at_dot(m->row[1], v), at_dot(m->row[2], v)};
}

/* m' v */
static inline at_vec at_mat_apply_inverse(const at_mat *m, at_vec v)
{
    return at_add_scaled(at_add_scaled(at_scale(m->row[0], v.x), v.y, m->row[1]), v.z, m->row[2]);
}

static inline double at_sym_trace(const at_sym *m) { return m->xx + m->yy + m->zz; }

static inline at_vec at_sym_apply(const at_sym *m, at_vec v)
{
    return (at_vec){m->xx * v.x + m->xy * v.y + m->xz * v.z,
                    m->xy * v.x + m->yy * v.y + m->yz * v.z,
                    m->xz * v.x + m->yz * v.y + m->zz * v.z};
}

/* m += v v' */
static inline void at_sym_add_outer(at_sym *m, at_vec v)
{
    m->xx += v.x * v.x;
    m->yy += v.y * v.y;
    m->zz += v.z * v.z;
    m->xy += v.x * v.y;
    m->xz += v.x * v.z;
    m->yz += v.y * v.z;
}

/* m += s a */
static inline void at_sym_add_scaled(at_sym *m, double s, const at_sym *a)
{
    *m = (at_sym){m->xx + s * a->xx, m->yy + s * a->yy, m->zz + s * a->zz,
                  m->xy + s * a->xy, m->xz + s * a->xz, m->yz + s * a->yz};
}

/* The rows that turn a vector of covariance m into three independent numbers of variance one.
 * Returns false unless m is positive definite. */
static inline bool at_sym_whiten(const at_sym *m, at_mat *rows)
{
    at_vec row[3] = {{1.0, 0.0, 0.0}, {0.0, 1.0, 0.0}, {0.0, 0.0, 1.0}};
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < i; j++)
            row[i] = at_add_scaled(row[i], -at_dot(row[i], at_sym_apply(m, row[j])), row[j]);
        const double variance = at_dot(row[i], at_sym_apply(m, row[i]));
        if (!(variance > 0.0)) return false;
        rows->row[i] = row[i] = at_scale(row[i], 1.0 / at_sqrt(variance));
    }
    return true;
}

/* Kalman's update of up to 12 states by one equation, row . state = value. Returns the innovation
 * in sigmas. */
static inline double at_observe(int count, double *state, double *covariance, const double *row,
                                double value, double variance)
{
    double gain[12] = {0};
    for (int i = 0; i < count; i++) {
        if (row[i] == 0.0) continue;
        for (int j = 0; j < count; j++) gain[j] += row[i] * covariance[i * count + j];
        value -= row[i] * state[i];
    }
    double spread = 0.0;
    for (int i = 0; i < count; i++) spread += row[i] * gain[i];
    const double scale = 1.0 / at_sqrt(variance + at_max(spread, 0.0));
    for (int i = 0; i < count; i++) gain[i] *= scale;
    for (int i = 0; i < count; i++) {
        state[i] += gain[i] * value * scale;
        for (int j = 0; j < count; j++) covariance[i * count + j] -= gain[i] * gain[j];
    }
    return value * scale;
}

/* Returns the determinant, or 0 if m is too near singular (or not finite) to invert. */
static inline double at_sym_invert(const at_sym *m, at_sym *inverse)
{
    const double a = m->yy * m->zz - m->yz * m->yz, d = m->xz * m->yz - m->xy * m->zz,
                 e = m->xy * m->yz - m->xz * m->yy;
    const double determinant = m->xx * a + m->xy * d + m->xz * e;
    if (!(determinant > 1e-13 * at_abs(m->xx * m->yy * m->zz))) return 0.0;
    const double s = 1.0 / determinant;
    *inverse = (at_sym){
        a * s, (m->xx * m->zz - m->xz * m->xz) * s, (m->xx * m->yy - m->xy * m->xy) * s, d * s,
        e * s, (m->xy * m->xz - m->xx * m->yz) * s};
    return determinant;
}

static inline double at_quat_dot(at_quat a, at_quat b)
{
    return a.w * b.w + a.x * b.x + a.y * b.y + a.z * b.z;
}

static inline at_quat at_quat_scale(at_quat q, double s)
{
    return (at_quat){q.w * s, q.x * s, q.y * s, q.z * s};
}

static inline at_quat at_quat_unit(at_quat q)
{
    return at_quat_scale(q, 1.0 / at_sqrt(at_quat_dot(q, q)));
}
static inline at_quat at_quat_conjugate(at_quat q) { return (at_quat){q.w, -q.x, -q.y, -q.z}; }

/* The rotation b followed by a. */
static inline at_quat at_quat_multiply(at_quat a, at_quat b)
{
    return (at_quat){a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
                     a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                     a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
                     a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w};
}

/* q followed by a small rotation. */
static inline at_quat at_quat_nudge(at_quat q, at_vec step_rad)
{
    const at_quat step = {1.0, 0.5 * step_rad.x, 0.5 * step_rad.y, 0.5 * step_rad.z};
    return at_quat_unit(at_quat_multiply(step, q));
}

/* The rotation vector that takes a to b: good to 0.1 % up to 40 degrees, and too short beyond. */
static inline at_vec at_quat_turn_rad(at_quat a, at_quat b)
{
    const at_quat turn = at_quat_multiply(b, at_quat_conjugate(a));
    const at_vec sine = {turn.x, turn.y, turn.z};
    return at_scale(sine, (turn.w < 0.0 ? -1.0 : 1.0) * (2.0 + at_dot(sine, sine) / 3.0));
}

/* The cosine of the angle between two attitudes. */
static inline double at_quat_cos_between(at_quat a, at_quat b)
{
    const double half = at_quat_dot(a, b);
    return 2.0 * half * half - 1.0;
}

/* The cosine of the angle by which q moves the z axis. */
static inline double at_quat_cos_tilt(at_quat q) { return 1.0 - 2.0 * (q.x * q.x + q.y * q.y); }

static inline at_mat at_quat_matrix(at_quat q)
{
    const double xx = q.x * q.x, yy = q.y * q.y, zz = q.z * q.z, xy = q.x * q.y, xz = q.x * q.z,
                 yz = q.y * q.z, wx = q.w * q.x, wy = q.w * q.y, wz = q.w * q.z;
    return (at_mat){{{1.0 - 2.0 * (yy + zz), 2.0 * (xy - wz), 2.0 * (xz + wy)},
                     {2.0 * (xy + wz), 1.0 - 2.0 * (xx + zz), 2.0 * (yz - wx)},
                     {2.0 * (xz - wy), 2.0 * (yz + wx), 1.0 - 2.0 * (xx + yy)}}};
}

/* Starts from the largest component, so that no rotation loses precision. */
static inline at_quat at_quat_from_matrix(const at_mat *m)
{
    const at_vec a = m->row[0], b = m->row[1], c = m->row[2];
    if (c.z >= 0.0) {
        return at_quat_unit(
            a.x >= -b.y ? (at_quat){1.0 + a.x + b.y + c.z, c.y - b.z, a.z - c.x, b.x - a.y}
                        : (at_quat){b.x - a.y, a.z + c.x, b.z + c.y, 1.0 - a.x - b.y + c.z});
    }
    return at_quat_unit(a.x >= b.y
                            ? (at_quat){c.y - b.z, 1.0 + a.x - b.y - c.z, a.y + b.x, a.z + c.x}
                            : (at_quat){a.z - c.x, a.y + b.x, 1.0 - a.x + b.y - c.z, b.z + c.y});
}

#endif
