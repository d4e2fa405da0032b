// A cell spread on glass, with its nucleus, in micrometres.
coarse = 0.45;
fine = 0.1;

// The outline is a closed spline through points on a lobed ellipse.
count = 24;
For i In {0 : count - 1}
  angle = 2 * Pi * i / count;
  lobes = 1 + 0.1 * Cos(3 * angle + 0.5) + 0.05 * Sin(5 * angle);
  Point(i + 1) = {14 * lobes * Cos(angle), 9 * lobes * Sin(angle), 0, coarse};
EndFor
Spline(1) = {1 : count, 1};
Curve Loop(1) = {1};

// The nucleus is an ellipse. The mesh also follows the rim of the spot that
// examples/photobleaching.toml bleaches, and is finer there.
cx[] = {-3.5, 4.5};
cy[] = {0.5, -1.0};
rx[] = {4.5, 2.0};
ry[] = {3.4, 2.0};
size[] = {coarse, fine};
For k In {0 : 1}
  first = 100 * (k + 1);
  Point(first + 4) = {cx[k], cy[k], 0, size[k]};
  For i In {0 : 3}
    Point(first + i) = {cx[k] + rx[k] * Cos(i * Pi / 2), cy[k] + ry[k] * Sin(i * Pi / 2), 0, size[k]};
  EndFor
  For i In {0 : 3}
    Ellipse(first + i) = {first + i, first + 4, first, first + (i + 1) % 4};
  EndFor
  Curve Loop(k + 2) = {first : first + 3};
EndFor

Plane Surface(1) = {1, 2, 3};
Plane Surface(2) = {2};
Plane Surface(3) = {3};
Physical Surface("cytoplasm") = {1, 3};
Physical Surface("nucleus") = {2};
Physical Curve("membrane") = {1};
