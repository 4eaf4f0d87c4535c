//! Linear programs in exact fractions.

use num_bigint::BigInt;
use num_traits::{One, Signed, Zero};

use super::budget::{Budget, Exhausted};

pub(crate) type Fraction = num_rational::BigRational;

/// What one operation on fractions costs, in steps.
pub(crate) const ARITHMETIC: usize = 60;

/// A denominator of 0 is taken as 1.
pub(crate) fn fraction(numerator: u64, denominator: u64) -> Fraction {
    Fraction::new(BigInt::from(numerator), BigInt::from(denominator.max(1)))
}

pub(crate) struct Optimum {
    pub(crate) value: Fraction,
    pub(crate) variables: Vec<Fraction>,
    /// The dual solution: by constraint, what a unit more of its limit is worth.
    pub(crate) prices: Vec<Fraction>,
}

/// Maximises `gains · x` over `x ≥ 0` with `row · x ≤ limit` for each constraint.
///
/// No limit may be negative, so that the simplex method can start at the origin, and the maximum must be finite.
/// Pivots follow Bland's rule, which cannot cycle.
pub(crate) fn maximise(
    gains: &[Fraction],
    constraints: Vec<(Vec<Fraction>, Fraction)>,
    budget: &mut Budget,
) -> Result<Optimum, Exhausted> {
    let (count, last) = (gains.len(), gains.len() + constraints.len());
    budget.spend((constraints.len() + 1).saturating_mul(8 * (last + 1)))?;
    let mut basis: Vec<usize> = (count..last).collect();
    let mut rows: Vec<Vec<Fraction>> = Vec::new();
    for (mut row, limit) in constraints {
        row.resize(last, Fraction::zero());
        row[count + rows.len()] = Fraction::one();
        row.push(limit);
        rows.push(row);
    }
    let mut goal: Vec<Fraction> = gains.iter().map(|gain| -gain).collect();
    goal.resize(last + 1, Fraction::zero());
    while let Some(column) = goal[..last].iter().position(Signed::is_negative) {
        let limiting = rows.iter().enumerate().filter(|(_, row)| row[column].is_positive());
        let (.., at) = limiting.map(|(at, row)| (&row[last] / &row[column], basis[at], at)).min().ok_or(Exhausted)?;
        let cells = rows[at].iter().enumerate().filter(|(_, cell)| !cell.is_zero());
        let pivot: Vec<(usize, Fraction)> = cells.map(|(index, cell)| (index, cell / &rows[at][column])).collect();
        budget.spend(last + rows.len())?;
        for row in rows.iter_mut().chain([&mut goal]).filter(|row| !row[column].is_zero()) {
            let factor = row[column].clone();
            let words = 1 + (factor.numer().bits() + factor.denom().bits()) as usize / 64;
            budget.spend(2 * ARITHMETIC * pivot.len() * words * words)?;
            pivot.iter().for_each(|(index, cell)| row[*index] -= cell * &factor);
        }
        pivot.into_iter().for_each(|(index, cell)| rows[at][index] = cell);
        basis[at] = column;
    }
    let mut variables = vec![Fraction::zero(); count];
    for (row, &column) in rows.iter().zip(&basis).filter(|(_, column)| **column < count) {
        variables[column] = row[last].clone();
    }
    Ok(Optimum { value: goal[last].clone(), variables, prices: goal[count..last].to_vec() })
}
