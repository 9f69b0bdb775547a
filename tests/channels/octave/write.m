% Writes the files beside it. They were made with Octave 10.3.0.
save_header_format_string("# Created by Octave");
H = 1e-6 * (1 + 2i) * reshape(1:12, 4, 3).';
cube = permute(1e-6 * (1 + 2i) * reshape(1:24, 4, 3, 2), [3 2 1]);
low = single(H); re = real(H); im = imag(H); label = "two users"; tones = 1:4; flag = true; whole = int16([1 2; 3 4]);
ue = struct("name", {"a", "b", "c"}, "H", {H(1, :), H(2, :), H(3, :)});
links = cell(3, 2);
for k = 1:3, links{k, 1} = H(k, 1:3); links{k, 2} = H(k, 4); end
data.none = []; data.by_station = {H(:, 1:3), H(:, 4)};
names = {"H", "cube", "low", "re", "im", "label", "tones", "flag", "whole", "ue", "links", "data"};
save("text.mat", names{:});
save("-v7", "v7.mat", names{:});
save("-binary", "binary.mat", "H");
