"""Find the three iris species from two measurements, without seeing the species."""

from sklearn.datasets import load_iris

from mrk_sklearn import LatentClassDisplay, LatentClassKaczmarzRegressor
from mrk_sklearn.metrics import class_accuracy

iris = load_iris(as_frame=True).frame
X, y = iris[["sepal width (cm)"]], iris["petal width (cm)"]

model = LatentClassKaczmarzRegressor(n_classes=3, gate=None, random_state=0).fit(X, y)

for k, share in enumerate(model.weights_):
    line = f"{model.intercept_[k]:5.2f} {model.coef_[k, 0]:+.2f} * sepal width"
    print(f"class {k} ({share:.0%}): petal width = {line}")
print(f"{class_accuracy(iris['target'], model.labels_):.0%} of the flowers match their species.")

LatentClassDisplay.from_estimator(model, X, y).figure_.savefig("iris.png", dpi=110)
print("Saved iris.png")
