// Evaluating the tables of tabulated_map.py: the error at a pose, and its uncertainty.
"use strict";

const effects = unpack(data.effects, Float64Array), coefficients = unpack(data.coefficients);
const nullSpace = data.undetermined && unpack(data.undetermined);
const bendingFields = data.bending && unpack(data.bending.fields_um);
const covariance = data.covariance && {
  scales: unpack(data.covariance.scales),
  factor: unpack(data.covariance.factor, Int16Array),
  band: unpack(data.covariance.band, Int16Array),
};

// For each error, its displacement of the tool point along X, Y and Z per unit.
function effectsAt(positions, offset_mm) {
  let weights = [1, ...positions.slice(0, 3), ...offset_mm];
  for (const degrees of positions.slice(3).reverse()) {
    const angle = degrees * Math.PI / 180;
    weights = [1, Math.cos(angle), Math.sin(angle)].flatMap((harmonic) => weights.map((weight) => harmonic * weight));
  }
  const count = data.errors.length;
  return data.errors.map((_, error) => [0, 1, 2].map((along) =>
    weights.reduce((sum, weight, term) => sum + weight * effects[(3 * term + along) * count + error], 0)));
}

function withinTravel(position, number) {
  const axis = data.axes[number], margin = data.limits.margin;
  const beyond = position < axis.low - margin || position > axis.high + margin;
  return data.periodic[number] && beyond ? axis.low + ((position - axis.low) % 360 + 360) % 360 : position;
}

// Legendre's polynomials up to degree five, each with a mean square of one over the travel of a linear axis.
function legendreAt(position, axis) {
  const nodes_mm = data.nodes[axis];
  const x = 2 * (position - nodes_mm[0]) / Math.max(nodes_mm.at(-1) - nodes_mm[0], 1e-9) - 1, values = [1, x];
  for (let n = 1; n < 5; n++) values.push(((2 * n + 1) * x * values[n] - n * values[n - 1]) / (n + 1));
  return values.map((value, n) => value * Math.sqrt(2 * n + 1));
}

// What each shape of bending, and of detail between nodes, adds to its error per unit.
function shapesAt(positions) {
  if (!data.shapes.length) return [];
  const fromReference = [0, 1, 2].map((axis) => {
    const atReference = legendreAt(data.axes[axis].reference, axis);
    return legendreAt(positions[axis], axis).map((value, degree) => (degree ? value - atReference[degree] : 1));
  });
  return data.shapes.map(({ degrees, axis, interval, halfWaves }) => {
    if (degrees) return degrees.reduce((product, degree, own) => product * fromReference[own][degree], 1);
    const [low, high] = data.nodes[axis].slice(interval, interval + 2);
    const through = (withinTravel(positions[axis], axis) - low) / (high - low);
    return through > 0 && through < 1 ? Math.sin(Math.PI * halfWaves * through) : 0;
  });
}

// The coefficients that make an error's value at a position, as [place, weight] (Cox and de Boor); null outside.
function splineWeights(error, position) {
  const margin = data.limits.margin;
  position = withinTravel(position, error.axis);
  const piece = error.pieces.find((one) => position >= one.low - margin && position <= one.high + margin);
  if (!piece) return null;
  const { knots, degree, places } = piece;
  let span = degree;
  while (span < places.length - 1 && position >= knots[span + 1]) span++;
  let weights = [1];
  for (let order = 1; order <= degree; order++) {
    const next = new Array(order + 1).fill(0);
    weights.forEach((weight, index) => {
      const left = knots[span - order + 1 + index], right = knots[span + 1 + index];
      next[index] += weight * (right - position) / (right - left);
      next[index + 1] += weight * (position - left) / (right - left);
    });
    weights = next;
  }
  return weights.map((weight, index) => [places[span - degree + index], weight]);
}

// One error's value where its own axis stands at a position, and all others at their reference; null if unknown.
function profileAt(index, position) {
  const error = data.errors[index], weights = splineWeights(error, position);
  if (!weights) return null;
  const shapes = shapesAt(data.axes.map((axis, number) => (number === error.axis ? position : axis.reference)));
  shapes.forEach((weight, number) => {
    if (data.shapes[number].error === index) weights.push([coefficients.length - shapes.length + number, weight]);
  });
  return weights.reduce((sum, [place, weight]) => sum + weight * coefficients[place], 0);
}

// The derivative of the error vector by each coefficient that acts, and the errors that are needed and unknown.
function sensitivityAt(positions, offset_mm, switchedOn) {
  const effect = effectsAt(positions, offset_mm), terms = [], unknown = [];
  data.errors.forEach((error, index) => {
    if (!switchedOn[index] || Math.hypot(...effect[index]) <= data.limits.noLever) return;
    const weights = splineWeights(error, positions[error.axis]);
    if (!weights) unknown.push(error.label.split(":")[0]);
    for (const [place, weight] of weights ?? []) {
      terms.push({ error: index, place, vector: effect[index].map((part) => part * weight) });
    }
  });
  shapesAt(positions).forEach((weight, number) => {
    const { error } = data.shapes[number], place = coefficients.length - data.shapes.length + number;
    if (weight && switchedOn[error]) terms.push({ error, place, vector: effect[error].map((part) => part * weight) });
  });
  return { terms, unknown, axisDirections: data.positioning.map((index) => effect[index]) };
}

// For a table with a row for each coefficient: the move along X, Y and Z that each of its columns makes.
function moves(terms, table, scales = null) {
  const width = table.length / coefficients.length;
  return [0, 1, 2].map((along) => {
    const sums = new Float64Array(width);
    for (const { place, vector } of terms) {
      const weight = vector[along] * (scales ? scales[place] : 1);
      if (weight === 0) continue;
      for (let column = 0; column < width; column++) sums[column] += weight * table[place * width + column];
    }
    return sums;
  });
}

function sumOfSquares(numbers) {
  return numbers.reduce((sum, number) => sum + number * number, 0);
}

function dependsOnUndetermined(terms, offset_mm, switchedOn) {
  if (!nullSpace) return false;
  let moved = moves(terms, nullSpace);
  if (data.axes.length > 3) {  // what shifts all poses alike is a work offset, and no error
    const reference = sensitivityAt(data.axes.map((axis) => axis.reference), offset_mm, switchedOn);
    const common = moves(reference.terms, nullSpace);
    moved = moved.map((row, along) => row.map((number, column) => number - common[along][column]));
  }
  return Math.sqrt(moved.reduce((sum, row) => sum + sumOfSquares(row), 0)) > data.limits.share;
}

// The error at a pose with each error's part, or the reason why the map gives none.
function errorAt(positions, offset_mm, switchedOn) {
  if (![...positions, ...offset_mm].every(Number.isFinite)) return { refusal: "Give a number in each field." };
  const { terms, unknown, axisDirections } = sensitivityAt(positions, offset_mm, switchedOn);
  if (unknown.length) return { refusal: `The map does not give ${unknown.join(", ")} here, and does not extrapolate.` };
  if (dependsOnUndetermined(terms, offset_mm, switchedOn)) {
    return { refusal: "Here the error depends on values that the calibration left undetermined." };
  }
  const parts_um = data.errors.map(() => [0, 0, 0]);
  for (const { error, place, vector } of terms) {
    vector.forEach((weight, along) => { parts_um[error][along] += weight * coefficients[place]; });
  }
  const error_um = [0, 1, 2].map((along) => parts_um.reduce((sum, part) => sum + part[along], 0));
  return { positions, terms, axisDirections, parts_um, error_um };
}

// The standard uncertainty along X, Y and Z of a result of errorAt, with what the map does not correct.
function uncertaintiesUm({ positions, terms, axisDirections }) {
  if (!covariance) return [NaN, NaN, NaN];
  const { scales, factor, band } = covariance, bandWidth = band.length / coefficients.length;
  const variances = moves(terms, factor, scales).map(sumOfSquares);
  for (const first of bandWidth ? terms : []) {
    for (const second of terms) {
      const lag = Math.abs(first.place - second.place);
      if (lag >= bandWidth) continue;
      const correlation = band[Math.max(first.place, second.place) * bandWidth + lag];
      const shared = 32767 * correlation * scales[first.place] * scales[second.place];
      for (const along of [0, 1, 2]) variances[along] += shared * first.vector[along] * second.vector[along];
    }
  }
  for (const field_um of [...rippleFieldsUm(positions), ...bendingFieldsUm(positions)]) {
    for (const along of [0, 1, 2]) {
      variances[along] += field_um.reduce((sum, size, axis) => sum + size * axisDirections[axis][along], 0) ** 2;
    }
  }
  return variances.map((variance) => Math.sqrt(Math.max(variance, 0) + (data.misfit_um ?? 0) ** 2));
}

function rippleFieldsUm(positions) {
  return (data.ripple_um ?? []).map((size_um, axis) => {
    const onNode = data.nodes[axis].some((node_mm) => Math.abs(node_mm - positions[axis]) <= data.limits.onNode);
    return [0, 1, 2].map((other) => (other === axis && (!onNode || data.rippleOnNodes[axis]) ? size_um : 0));
  });
}

function bendingFieldsUm(positions) {
  if (!bendingFields) return [];
  const powers = data.bending.powers, count = bendingFields.length / (3 * powers.length);
  const legendre = [0, 1, 2].map((axis) => legendreAt(positions[axis], axis));
  const basis = powers.map(([x, y, z]) => legendre[0][x] * legendre[1][y] * legendre[2][z]);
  return Array.from({ length: count }, (_, field) => [0, 1, 2].map((axis) =>
    basis.reduce((sum, value, term) => sum + value * bendingFields[(axis * basis.length + term) * count + field], 0)));
}
