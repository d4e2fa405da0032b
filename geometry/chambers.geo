// Two chambers joined by a neck, with three obstacles. Every side is straight.
size = 0.022;

// The outline, anticlockwise.
x[] = {0.0, 0.3, 0.9, 1.2, 1.5, 1.8, 2.5, 2.5, 1.8, 1.5, 1.2, 0.9, 0.3, 0.0};
y[] = {0.35, 0.0, 0.0, 0.45, 0.45, 0.1, 0.1, 1.1, 1.1, 0.75, 0.75, 1.2, 1.2, 0.85};
corners = #x[];
For i In {0 : corners - 1}
  Point(i + 1) = {x[i], y[i], 0, size};
EndFor
For i In {1 : corners}
  Line(i) = {i, i % corners + 1};
EndFor
Curve Loop(1) = {1 : corners};

// Hexagonal obstacles: centres and radii.
cx[] = {0.88, 1.92, 2.18};
cy[] = {0.68, 0.47, 0.83};
radius[] = {0.11, 0.13, 0.1};
For k In {0 : 2}
  first = 100 * (k + 1);
  For i In {0 : 5}
    angle = i * Pi / 3;
    Point(first + i) = {cx[k] + radius[k] * Cos(angle), cy[k] + radius[k] * Sin(angle), 0, size};
  EndFor
  For i In {0 : 5}
    Line(first + i) = {first + i, first + (i + 1) % 6};
  EndFor
  Curve Loop(k + 2) = {first : first + 5};
EndFor

Plane Surface(1) = {1 : 4};
Physical Surface("chambers") = {1};
Physical Curve("outlet") = {7};
