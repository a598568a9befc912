// Replays each robot on a canvas. robot_shape.py defines what it looks like, and the axes.
const CAMERA = { azimuth: 0.5, elevation: 0.33 }; // From the robot's right, a little ahead.

function poseAt(robot, seconds) {
  const { time } = robot;
  let [low, high] = [0, time.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (time[middle] <= seconds * 1e3) low = middle;
    else high = middle;
  }
  const part = Math.min(1, Math.max(0, (seconds * 1e3 - time[low]) / (time[high] - time[low] || 1)));
  const pose = { frame: low, link: robot.link[low], over: seconds * 1e3 >= time[time.length - 1] };
  for (const name of ["x", "y", "wheel", "pitch", "yaw"]) {
    pose[name] = (robot[name][low] * (1 - part) + robot[name][high] * part) / 1e3;
  }
  return pose;
}

// A point relative to the floor under the robot, as right, down and nearness on the screen.
function project([x, y, z]) {
  const { azimuth, elevation } = CAMERA;
  const near = x * Math.sin(azimuth) - y * Math.cos(azimuth);
  return [
    x * Math.cos(azimuth) + y * Math.sin(azimuth),
    near * Math.sin(elevation) - z * Math.cos(elevation),
    near * Math.cos(elevation) + z * Math.sin(elevation),
  ];
}

function trace(pen, points) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...project(point).slice(0, 2));
}

function drawFloor(pen, tile, robot, pose) {
  const reach = 12 * tile;
  pen.strokeStyle = "#8a94a350";
  for (let line = -reach; line <= reach; line += tile) {
    const [x, y] = [line - (pose.x % tile), line - (pose.y % tile)];
    trace(pen, [[x, -reach, 0], [x, reach, 0]]);
    pen.stroke();
    trace(pen, [[-reach, y, 0], [reach, y, 0]]);
    pen.stroke();
  }
  const path = [];
  for (let frame = Math.max(0, pose.frame - 1500); frame <= pose.frame; frame += 3) {
    path.push([robot.x[frame] / 1e3 - pose.x, robot.y[frame] / 1e3 - pose.y, 0]);
  }
  trace(pen, [...path, [0, 0, 0]]);
  pen.strokeStyle = robot.colour;
  pen.stroke();
}

// Fills those faces of a convex solid that look toward the camera. `ends` are its two outlines.
function drawPrism(pen, ends, colour, outlined) {
  const [first, second] = ends;
  const sides = first.map((corner, index) => {
    const next = (index + 1) % first.length;
    return [corner, first[next], second[next], second[index]];
  });
  const nearness = (face) => face.reduce((sum, point) => sum + project(point)[2], 0) / face.length;
  for (const face of [[...first].reverse(), second, ...sides].sort((a, b) => nearness(a) - nearness(b))) {
    const [a, b, c] = face.map(project);
    const facing = (b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0]);
    if (facing > 0) continue;
    trace(pen, face);
    pen.closePath();
    pen.fillStyle = colour;
    pen.fill();
    pen.fillStyle = ends.some((end) => end.includes(face[0]) && end.includes(face[2])) ? "#fff2" : "#0002";
    pen.fill();
    pen.strokeStyle = outlined ? "#0006" : colour;
    pen.stroke();
  }
}

function drawRobot(pen, { body, wheel, radius, track }, brickColour, pose) {
  // Draws prisms from far to near, turned by `angle` about the axle and moved along it by `offset`.
  const drawPrisms = (prisms, angle, offset, outlined) => {
    const placed = (x, y, z) => {
      const ahead = x * Math.cos(angle) + z * Math.sin(angle);
      return [
        ahead * Math.cos(pose.yaw) - (y + offset) * Math.sin(pose.yaw),
        ahead * Math.sin(pose.yaw) + (y + offset) * Math.cos(pose.yaw),
        z * Math.cos(angle) - x * Math.sin(angle) + radius,
      ];
    };
    // Heights are left out, so that a screen high on the brick is hidden when it faces away.
    const nearness = ([outline, right, left]) => {
      const xs = outline.map(([x]) => x);
      return project(placed((Math.min(...xs) + Math.max(...xs)) / 2, (right + left) / 2, 0))[2];
    };
    for (const [outline, right, left, colour] of [...prisms].sort((a, b) => nearness(a) - nearness(b))) {
      const ends = [right, left].map((y) => outline.map(([x, z]) => placed(x, y, z)));
      drawPrism(pen, ends, colour ?? brickColour, outlined);
    }
  };
  const drawWheel = (side) =>
    drawPrisms(wheel, pose.wheel - (side * pose.yaw * track) / (2 * radius), (side * track) / 2, false);
  pen.beginPath();
  pen.ellipse(0, 0, 0.6 * track, 0.6 * track * Math.sin(CAMERA.elevation), 0, 0, 2 * Math.PI);
  pen.fillStyle = "#0002";
  pen.fill();
  const nearSide = project([-Math.sin(pose.yaw), Math.cos(pose.yaw), 0])[2] > 0 ? 1 : -1;
  drawWheel(-nearSide);
  drawPrisms(body, pose.pitch, 0, true);
  drawWheel(nearSide);
}

function drawStage({ canvas, words }, { shape, tile, linkStates }, robot, seconds) {
  const pose = poseAt(robot, seconds);
  const width = (canvas.width = canvas.clientWidth * devicePixelRatio);
  const height = (canvas.height = canvas.clientHeight * devicePixelRatio);
  // There is room for the robot to lie in any direction.
  const scale = Math.min(0.58 * height, 0.45 * width) / (shape.height + shape.radius);
  const pen = canvas.getContext("2d");
  pen.setTransform(scale, 0, 0, scale, width / 2, 0.52 * height + 0.42 * scale * shape.height);
  pen.lineWidth = devicePixelRatio / scale;
  const [status, colour] = pose.over ? [robot.ending, null] : linkStates[pose.link];
  drawFloor(pen, tile, robot, pose);
  drawRobot(pen, shape, colour ?? robot.colour, pose);
  words.textContent = `${robot.name}\npitch ${pose.pitch.toFixed(3)} rad\n${status}`;
}

function startAnimation({ look, robots }) {
  const [play, seek, clock, speed] = ["play", "seek", "clock", "speed"].map((id) => document.getElementById(id));
  const stages = robots.map(() => {
    const stage = document.getElementById("stages").appendChild(document.createElement("div"));
    stage.className = "stage";
    const [canvas, words] = ["canvas", "p"].map((tag) => stage.appendChild(document.createElement(tag)));
    return { canvas, words };
  });
  const end = (seek.max = Math.max(...robots.map(({ time }) => time[time.length - 1])) / 1e3);
  let [seconds, request] = [0, null];
  const show = (time) => {
    seek.value = seconds = Math.min(time, end);
    clock.textContent = `${seconds.toFixed(1)} s`;
    robots.forEach((robot, index) => drawStage(stages[index], look, robot, seconds));
    moveCursors(seconds);
  };
  const pause = () => {
    cancelAnimationFrame(request);
    [request, play.textContent] = [null, "Play"];
  };
  const advance = (before) => {
    request = requestAnimationFrame((now) => {
      show(seconds + (Math.max(0, now - before) / 1e3) * Number(speed.value));
      if (seconds < end) advance(now);
      else pause();
    });
  };
  play.onclick = () => {
    if (request !== null) return pause();
    if (seconds >= end) seconds = 0;
    play.textContent = "Pause";
    advance(performance.now());
  };
  seek.oninput = () => show(Number(seek.value));
  document.addEventListener("seek", (event) => show(event.detail));
  new ResizeObserver(() => show(seconds)).observe(document.getElementById("stages"));
}

if (document.getElementById("motion")) {
  startAnimation(JSON.parse(document.getElementById("motion").textContent));
}
